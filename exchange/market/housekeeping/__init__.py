"""Removing rows that nobody needs."""
