"""One-asset markets with a non-linear driver, and the lattice that prices in them."""
