"""What is due at maturity, as a function of the prices along a path."""
