"""Contingent contracts: uncertain supply shared among agents with concave values, after Rui, Liu and Whinston."""
