"""Books: one option to a row, with its market and vol."""
