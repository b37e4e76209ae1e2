"""Guaranteed contracts: holds, offers, purchases, bookings and their delivery."""
