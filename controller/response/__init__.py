"""Demand response: weighing calls, keeping them, and saying how flexible the home is."""
