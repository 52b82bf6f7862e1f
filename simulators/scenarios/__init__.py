"""Homes to simulate, the prices and weather they meet, and how a run is scored."""
