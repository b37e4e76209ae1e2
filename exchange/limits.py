"""How large a quantity, a price or an amount may be. A limit on how many of something stands beside that thing."""

MICROS = 1_000_000
"""In a unit of currency. Nothing finer is stored."""

# In trade: a request, or a row of a log.
MAX_IMPRESSIONS = 10**12
MAX_CPM = 10**6
MAX_AMOUNT = 10**9

MAX_TOTAL_IMPRESSIONS = 10**15
"""In a forecast, a publisher's stock or a plan. Below it, a float64 holds every whole number."""
MAX_POSTED_CPM = 10**12
"""Scarcity can lift a price past `MAX_CPM`. Its micros must still fit in 64 bits."""

# In the files of `exchange solve`, which may be in any units, and in a counts file's sums.
MAX_FILE_NUMBER = 1e18
MAX_FILE_CPM = 1e9
"""For delivery and bidding, whose solvers need digits left for the shares."""
