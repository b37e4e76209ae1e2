"""The web console and the API reference: pages over the market's services."""
