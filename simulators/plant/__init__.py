"""The physics of a home and of a water tower, each device with its own control."""
