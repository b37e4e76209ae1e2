"""Randomised bids that win a representative allocation, after Ghosh, McAfee, Papineni and Vassilvitskii."""
