"""One file for each asset: it adds its variables, constraints and costs, and reads its schedule back."""
