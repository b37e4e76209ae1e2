"""Answering live impressions from memory: decisions and OpenRTB bids."""
