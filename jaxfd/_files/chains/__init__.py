"""Option chains: the parts behind `read_chain`."""
