"""Money: delivery, settlement and statements, in double entry."""
