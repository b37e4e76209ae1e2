"""Maximum flows in whole units."""
