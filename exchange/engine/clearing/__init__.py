"""Equilibrium prices for a market of lots and buyers, with the allocation and its certificate."""
