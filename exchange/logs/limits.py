"""What one log may hold. Each limit is refused with a message that states it."""

MAX_FILE_BYTES = 20 << 30
MAX_EXPANDED_BYTES = 100 << 30
MAX_EXPANSION_RATIO = 500
"""Real logs shrink 5 to 50 times. The ratio is only judged past `FREE_EXPANSION_BYTES`."""
FREE_EXPANSION_BYTES = 256 << 20
MAX_WORKBOOK_BYTES = 256 << 20
MAX_JSON_DOCUMENT_BYTES = 64 << 20
"""Workbooks and JSON documents are parsed whole in memory. Their sizes are as expanded."""
MAX_COUNTS_BYTES = 600 << 20
MAX_SHEET_CELLS = 10_000_000
MAX_ARCHIVE_MEMBERS = 2_000
MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 500
MAX_ATTRIBUTES = 50
MAX_DISTINCT_VALUES = 50_000
MAX_CELLS = 5_000_000
MAX_PROFILE_TERMS = 50_000_000
"""Attribute values summed over all profiles, which large sets multiply."""
FIRST_YEAR, LAST_YEAR = 1995, 2099
SHOWN_ROWS = 20
