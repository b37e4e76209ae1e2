"""From demand and stock to a rate card and offers."""
