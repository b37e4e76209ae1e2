"""Billing notices: handing them out within the goal, and counting them."""
