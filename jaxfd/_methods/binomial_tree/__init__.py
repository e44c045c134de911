"""The Cox-Ross-Rubinstein tree."""
