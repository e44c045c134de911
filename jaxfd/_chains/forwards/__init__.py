"""The forward and the discount factor of each expiry."""
