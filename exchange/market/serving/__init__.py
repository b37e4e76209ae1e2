"""Delivering bookings: creatives, plans, decisions, bids, billing notices and reports."""
