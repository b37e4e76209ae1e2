"""Seeded markets whose true preferences are known, run through the real engine to see how well it does."""
