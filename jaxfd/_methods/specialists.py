"""Private subclasses that carry a public method's settings to other contracts and models."""

from .._contracts.base import Contract
from .._models.base import Model
from . import asian, barrier, two_factor
from .base import Method

_SPECIALISTS = (*asian.SPECIALISTS, *barrier.SPECIALISTS, *two_factor.SPECIALISTS)


def members(method: Method, contract: Contract, model: Model) -> list[Method]:
    """What `method` stands for with these kinds of contract and model, in the order to try them."""
    chosen = [
        kind(**vars(method))
        for kind in _SPECIALISTS
        if issubclass(kind, type(method)) and kind.specialises_in(contract, model)
    ]
    return chosen or [method]
