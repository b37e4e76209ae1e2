"""Durable background jobs. DBOS is known only inside this package."""
