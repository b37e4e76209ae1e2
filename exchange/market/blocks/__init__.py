"""Who trades with whom, and whose ads a publisher shows."""
