"""Forecasts from the home's own history."""
