"""One module for each command, one package for each group. Heavy imports stay inside the function."""
