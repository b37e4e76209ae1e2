"""Long work, as its owner sees it."""
