"""Markets: spot, rates and dividends."""
