"""Who may act, with which keys, and up to what credit."""
