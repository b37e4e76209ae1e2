"""Each account's feed, and the trail of admins' actions."""
