"""Methods: ways to price one chunk of options."""
