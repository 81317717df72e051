"""Integration over one normal variable: its transport problem, and averages of its payoffs."""
