"""A pytree's free parameters as one vector that no constraint limits."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._inputs.conversions import Numbers, first_failure
from jaxfd._inputs.fields import Leaf, leaves
from jaxfd._numerics.arrays import namespace

Frozen = str | Iterable[str] | Mapping[str, Any]
"""Names of fields, or a mapping from names to masks of the elements to hold."""

# Beyond this, rounding would put a value on its bound.
_FARTHEST = 30.0


class _Range(NamedTuple):
    """An open interval, mapped onto the whole line by the log of the distance to each end."""

    lower: float
    upper: float

    def free(self, value: Numbers) -> Numbers:
        if self == (-np.inf, np.inf):
            return value
        above = np.log(value - self.lower) if self.lower > -np.inf else 0.0
        return above - (np.log(self.upper - value) if self.upper < np.inf else 0.0)

    def bound(self, x: Numbers) -> Numbers:
        if self == (-np.inf, np.inf):
            return x
        xp = namespace(x)
        odds = xp.exp(xp.clip(x, -_FARTHEST, _FARTHEST))
        if self.upper == np.inf:
            return self.lower + odds
        if self.lower == -np.inf:
            return self.upper - 1 / odds
        return self.lower + (self.upper - self.lower) * odds / (1 + odds)

    def slope(self, x: Numbers) -> Numbers:
        """That of `bound`."""
        if self == (-np.inf, np.inf):
            return 1.0
        xp = namespace(x)
        odds = xp.exp(xp.clip(x, -_FARTHEST, _FARTHEST))
        if self.upper == np.inf:
            return odds
        if self.lower == -np.inf:
            return 1 / odds
        return (self.upper - self.lower) * odds / (1 + odds) ** 2


class Parameters(eqx.Module):
    """The map from a vector to a pytree like `start`, within every field's declared range.

    Attributes:
        start: The pytree, which supplies whatever is not free.
        positions: For each leaf, the flat positions of its free elements.
        ranges: For each leaf, its range.
    """

    start: Any
    positions: tuple[np.ndarray, ...]
    ranges: tuple[_Range, ...] = eqx.field(static=True)

    def __init__(self, start: Any, frozen: Frozen = ()):
        named = _named(start)
        held = _held(named, frozen)
        self.ranges = tuple(_Range(*leaf.rule.bounds or (-np.inf, np.inf)) for leaf in named)
        self.positions = tuple(np.flatnonzero(~mask) for mask in held)
        values = []
        for leaf, mask, (lower, upper) in zip(named, held, self.ranges, strict=True):
            values.append(leaf.value if mask.all() else leaf.value.astype(float))
            if not (inside := mask | ((leaf.value > lower) & (leaf.value < upper))).all():
                index, where = first_failure(inside)
                raise ValueError(
                    f"{leaf.name} starts at {leaf.value[index]}{where}, from where it cannot move: "
                    f"start it strictly between {lower:g} and {upper:g}, or name it in frozen"
                )
        if not any(map(len, self.positions)):
            raise ValueError(
                "there is nothing to fit: every parameter is frozen, or there is none. Numbers "
                "written inside a function are not parameters; make them fields of a Model"
            )
        self.start = jax.tree.unflatten(jax.tree.structure(start), values)

    def vector(self) -> np.ndarray:
        """The vector that gives `start`."""
        parts = zip(jax.tree.leaves(self.start), self.positions, self.ranges, strict=True)
        return np.concatenate([span.free(value.ravel()[at]) for value, at, span in parts])

    def elements(self, tree: Any) -> Iterator[tuple[str, str, float, bool]]:
        """Of each free element of `tree`: its field, its name, its value, and if it has a bound."""
        for leaf, at, span in zip(_named(tree), self.positions, self.ranges, strict=True):
            for k in at:
                index = [int(i) for i in np.unravel_index(k, leaf.value.shape)] or ""
                yield (
                    leaf.name,
                    f"{leaf.name}{index}",
                    np.ravel(leaf.value)[k],
                    span != (-np.inf, np.inf),
                )

    def __call__(self, x: Array | np.ndarray) -> Any:
        values, structure = jax.tree.flatten(self.start)
        used = 0
        for k, (at, span) in enumerate(zip(self.positions, self.ranges, strict=True)):
            if len(at):
                values[k] = _placed(values[k], at, span.bound(x[used : used + len(at)]))
                used += len(at)
        return jax.tree.unflatten(structure, values)

    def pulled_back(self, x: Numbers, slopes: Any) -> Numbers:
        """The slopes in `x`, from those in the pytree that it gives."""
        parts, used = [], 0
        for slope, at, span in zip(
            jax.tree.leaves(slopes), self.positions, self.ranges, strict=True
        ):
            if len(at):
                parts.append(slope.ravel()[at] * span.slope(x[used : used + len(at)]))
                used += len(at)
        return namespace(parts).concatenate(parts)


def _placed(whole: Numbers, positions: Numbers, part: Numbers) -> Numbers:
    if namespace(whole, part) is np:
        whole = np.array(whole)
        whole.put(positions, part)
        whole.flags.writeable = False
        return whole
    flat = part if part.size == whole.size else jnp.ravel(whole).at[positions].set(part)
    return flat.reshape(whole.shape)


def _named(tree: Any) -> list[Leaf]:
    """The leaves as arrays, with dotted names that also reach into plain pytrees."""
    named = []
    for leaf, (path, _) in zip(leaves(tree), jax.tree.leaves_with_path(tree), strict=True):
        name, value = jax.tree_util.keystr(path, simple=True, separator="."), np.asarray(leaf.value)
        if value.dtype.kind not in "biuf":
            raise ValueError(
                f"{name} must hold real numbers, got {leaf.value!r:.80}; "
                "declare any other field with equinox.field(static=True)"
            )
        named.append(leaf._replace(name=name, value=value))
    return named


def _held(named: list[Leaf], frozen: Frozen) -> list[np.ndarray]:
    """For each leaf, which of its elements stay as they are."""
    if not isinstance(frozen, Mapping):
        frozen = dict.fromkeys([frozen] if isinstance(frozen, str) else frozen, True)
    held = [np.full(x.value.shape, x.rule.bounds is None or x.value.dtype == bool) for x in named]
    for name, mask in frozen.items():
        matches = [k for k, leaf in enumerate(named) if f".{name}." in f".{leaf.name}."]
        if not matches:
            choices = ", ".join(leaf.name for leaf in named)
            raise ValueError(f"frozen names {name!r}, which is not one of {choices}")
        for k in matches:
            try:
                held[k] |= np.asarray(mask)
            except (TypeError, ValueError):
                raise ValueError(
                    f"frozen[{name!r}] must be booleans that broadcast to shape {held[k].shape}, "
                    f"got {mask!r:.80}"
                ) from None
    return held


def named_values(tree: Any, prefix: str = "") -> dict[str, float]:
    """Every number in `tree`, under a name such as `vols[2]`."""
    found = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = prefix + jax.tree_util.keystr(path)
        for index, value in np.ndenumerate(np.asarray(leaf)):
            found[f"{name}{list(index) or ''}".lstrip(".")] = float(value)
    return found
