"""The admin's aliases and publishers' labels."""
