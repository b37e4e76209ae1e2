"""Trade added up for those who may see it."""
