"""Methods that price many options on one market and model by a single solve."""
