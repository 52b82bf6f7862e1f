"""What an installer does before the first run, and after the last."""
