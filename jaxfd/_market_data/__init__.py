"""From a chain to a fitted model and a priced book: what the commands do, as calls."""
