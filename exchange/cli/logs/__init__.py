"""`exchange logs`, as far as it needs no server."""
