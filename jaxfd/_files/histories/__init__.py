"""Reading price histories."""
