"""Stochastic gradient ascent on the reduced dual, ``E[min_n (H_n - phi_n)] + sum_n phi_n p_n``."""
