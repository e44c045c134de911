"""Fields with a value for each of two assets."""

from jaxfd._inputs.conversions import NumberLike, Numbers, as_numbers
from jaxfd._numerics.arrays import namespace


def as_pair(name: str, value: NumberLike) -> Numbers:
    """As `as_numbers`, with the two assets on the last axis. One number serves both."""
    numbers = as_numbers(name, value)
    if numbers.ndim == 0:
        return namespace(numbers).broadcast_to(numbers, (2,))
    if numbers.shape[-1] != 2:
        raise ValueError(
            f"{name} must have a last axis of 2, one for each asset, got shape {numbers.shape}"
        )
    return numbers
