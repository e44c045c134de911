"""Books of options: their prices, Greeks and risk, as the commands give them."""
