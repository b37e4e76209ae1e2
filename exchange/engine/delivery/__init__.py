"""Representative delivery plans, after McAfee, Papineni and Vassilvitskii."""
