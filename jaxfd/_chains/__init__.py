"""From an option chain to its forwards, dividends and implied vols, and to a model fitted to it."""
