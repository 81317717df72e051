"""From a price to what must be traded, and what comes of trading it."""
