"""`Lattice`, and the binomial market that it shares with `replicate`."""
