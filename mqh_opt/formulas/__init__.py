"""What `ClosedForm` is made of: payoffs read as straight pieces, and formulas to price them."""
