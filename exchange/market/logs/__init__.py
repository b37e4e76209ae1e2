"""Publishers' uploads, kept as counts."""
