"""Every invariant, recomputed from the database."""
