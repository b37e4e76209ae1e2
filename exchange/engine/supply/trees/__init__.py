"""A publisher's profiles divided into few lots."""
