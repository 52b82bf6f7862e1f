"""A Hungarian prosumer house: its flexibility up and down, and forecasts of it."""
