"""The most service for a budget that cannot meet every limit."""
