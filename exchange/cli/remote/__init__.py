"""Commands that work on a running exchange, through the client."""
