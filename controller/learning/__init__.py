"""What the gateway learns about the house and its devices."""
