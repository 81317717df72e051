"""Checks of one answer against another: `compare` and `audit`."""
