"""Pure mathematics: arrays in, results out. No database, HTTP or settings."""
