"""A book's risk to the quotes that its model was fitted to."""
