"""Rate cards and quotes."""
