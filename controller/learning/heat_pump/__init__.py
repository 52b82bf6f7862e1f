"""The heat pump: the heat that its power gives, and the power that a command gives."""
