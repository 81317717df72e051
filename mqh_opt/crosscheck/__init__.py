"""Checks of one answer against another: `compare`, `audit` and `dual`."""
