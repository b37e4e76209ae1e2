"""What advertisers want: CES utilities, and how they are inferred from requests."""
