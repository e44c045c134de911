"""From an option chain to its forwards, implied vols and arbitrage flags."""
