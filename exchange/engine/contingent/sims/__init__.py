"""The search for the optimum: Rui, Liu and Whinston's SIMS, and a fast start for it."""
