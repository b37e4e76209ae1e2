"""Offers, purchases, contracts and their bookings."""
