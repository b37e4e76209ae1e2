"""From tables to cells. `count.py` is the way in."""
