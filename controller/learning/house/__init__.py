"""The building as a network of resistances and capacities: its form, its fit and its state."""
