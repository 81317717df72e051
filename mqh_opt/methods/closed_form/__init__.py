"""`ClosedForm`: payoffs read as straight pieces, and formulas to price them."""
