"""The one life cycle of offers and contracts, guaranteed or contingent."""
