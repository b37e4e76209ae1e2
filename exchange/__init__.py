"""A posted-price exchange for guaranteed display advertising."""
