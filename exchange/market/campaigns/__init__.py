"""Advertisers' demand, and the utilities learned from it."""
