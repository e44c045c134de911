"""What contracts, markets and models share: checked, batched fields."""
