"""Monte Carlo: prices as averages over simulated paths."""
