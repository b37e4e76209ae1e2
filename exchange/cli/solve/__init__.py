"""`exchange solve`: the engine on a file."""
