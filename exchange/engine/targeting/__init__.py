"""Statements and the ways of matching them. No other code takes a statement apart."""
