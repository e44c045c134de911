"""Which quotes of a chain each kind of model is fitted to, and from where it starts."""
