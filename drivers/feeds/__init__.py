"""Prices and weather that keep themselves up to date."""
