"""From files as publishers have them to counted cells."""
