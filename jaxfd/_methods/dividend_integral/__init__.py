"""Vanillas with cash dividends, by one integral from each ex-date to the one before."""
