"""The cash dividends and the cost of borrowing that an American chain implies."""
