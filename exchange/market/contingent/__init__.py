"""Contingent sales: the traffic that guaranteed bookings leave, sold to buyers who bear the risk of it."""
