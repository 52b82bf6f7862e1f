"""The command line and wiring."""
