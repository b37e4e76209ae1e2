"""The spans of days for which advertising is sold."""
