"""The functions users call, and the batching beneath them."""
