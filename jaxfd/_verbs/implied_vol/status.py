"""Why an implied vol was or was not found."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxfd._numerics.arrays import is_traced

# A code of zero is what batching gives an element with bad traced input.
NAMES = ("invalid", "ok", "too low", "too high", "not determined", "not converged", "not unique")
INVALID, OK, TOO_LOW, TOO_HIGH, NOT_DETERMINED, NOT_CONVERGED, NOT_UNIQUE = range(len(NAMES))


class Status(eqx.Module):
    """An array of statuses that can pass through `jit`.

    Compare it with a name, as in `status == "ok"`, or get the names with `np.asarray(status)`.
    """

    code: Array

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, Status):
            return self.code == other.code
        if not isinstance(other, str):
            return np.asarray(self) == other
        if other not in NAMES:
            raise ValueError(f"a status is one of {', '.join(map(repr, NAMES))}, got {other!r}")
        return (self.code if is_traced(self) else np.asarray(self.code)) == NAMES.index(other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(np.array(NAMES)[np.asarray(self.code)], dtype)

    def __getitem__(self, index: Any) -> "Status":
        return Status((self.code if is_traced(self) else np.asarray(self.code))[index])

    def __len__(self) -> int:
        return len(self.code)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.code.shape

    def tolist(self) -> Any:
        return np.asarray(self).tolist()

    def __str__(self) -> str:
        return f"Status({self.code})" if is_traced(self) else str(np.asarray(self))

    __repr__ = __str__
