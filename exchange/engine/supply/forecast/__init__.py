"""How much traffic a period will bring, and how much of it can be promised."""
