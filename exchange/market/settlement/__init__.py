"""Ending contracts of either kind: cancelling one, or settling a period."""
