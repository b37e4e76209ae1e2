"""A believable market, made up from a seed and driven through a real server by the client."""
