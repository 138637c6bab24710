"""The discrete half of planning: which stops, in which order, when, and by which way."""
