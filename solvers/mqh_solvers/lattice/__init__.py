"""Quantile hedging on a tree whose one-step price is the largest of several linear ones."""
