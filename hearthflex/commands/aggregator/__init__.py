"""Run and operate a fleet of homes."""
