"""A day of quotes from a file, and a named model fitted to it."""
