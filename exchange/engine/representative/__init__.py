"""How contracts share a pool representatively. Delivery plans and bids both rest on it."""
