"""The HTTP API. A route admits a caller, calls a service of the market, and commits."""
