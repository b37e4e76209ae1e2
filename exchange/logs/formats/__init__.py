"""A file of any format, opened as a table."""
