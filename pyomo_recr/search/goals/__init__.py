"""What a search is after, and how it finds points on the way."""
