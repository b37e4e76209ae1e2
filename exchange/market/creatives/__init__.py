"""The ads that a campaign shows."""
