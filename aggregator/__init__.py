"""The fleet side: many homes as one resource."""
