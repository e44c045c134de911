"""Inputs of any broadcast shape as a flat list of options."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfd._inputs.conversions import Numbers
from jaxfd._inputs.fields import Leaf, Rule, batch_shape, leaves, on_host
from jaxfd._numerics.arrays import is_traced

_MOST_OPTIONS = 10**8


@dataclass(frozen=True)
class Batch:
    """A pytree of inputs whose per-option leaves all have one leading axis of `size` options.

    Attributes:
        shape: The shape the inputs broadcast to.
        structure: The pytree's structure.
        values: Its leaves; concrete ones are NumPy arrays.
        per_option: Which leaves have the option axis. The others are shared.
        valid: Which options have no bad traced value. Bad values are replaced by harmless ones.
        given_shapes: Each leaf's batch axes before it was broadcast.
    """

    shape: tuple[int, ...]
    structure: Any
    values: tuple[Numbers, ...]
    per_option: tuple[bool, ...]
    valid: Numbers
    given_shapes: tuple[tuple[int, ...], ...] = ()

    @staticmethod
    def of(
        inputs: Any,
        stricter: Callable[[Leaf], Rule] | None = None,
        described: list[Leaf] | None = None,
    ) -> "Batch":
        """Check, broadcast and flatten `inputs`.

        Args:
            stricter: Gives each leaf another rule.
            described: The `leaves` of the inputs, if they are at hand.
        """
        described = leaves(inputs) if described is None else described
        shape, traced = batch_shape(described), any(is_traced(x.value) for x in described)
        if (size := math.prod(shape)) > _MOST_OPTIONS:
            raise ValueError(
                f"the inputs broadcast to the shape {shape}, over the limit of {_MOST_OPTIONS:,} "
                "options in a call: check their shapes, or split the batch"
            )
        values = []
        valid: Numbers = True
        for leaf in described:
            if stricter is not None and (rule := stricter(leaf)) is not leaf.rule:
                leaf = leaf._replace(rule=rule)
            value, known = leaf.value, not (traced and is_traced(leaf.value))
            if known:
                leaf.check(value := on_host(value))
            if value.dtype != float and (leaf.axes is not None or value.dtype == np.float32):
                value = value.astype(float)
            if not known:
                holds = leaf.rule.holds(value)
                value = jnp.where(holds, value, jnp.asarray(leaf.rule.stand_in, value.dtype))
                valid &= holds.reshape(*leaf.batch_shape, -1).all(-1) if holds.size else True
            if leaf.axes is not None:
                own = value.shape[value.ndim - leaf.axes :]
                if value.shape != shape + own:
                    value = (np if known else jnp).broadcast_to(value, shape + own)
                value = value.reshape(size, *own)
            values.append(value)
        per_option = tuple([leaf.axes is not None for leaf in described])
        given = tuple([leaf.batch_shape for leaf in described])
        return Batch(shape, jax.tree.structure(inputs), tuple(values), per_option, valid, given)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def inputs(self) -> Any:
        return self.structure.unflatten(self.values)

    def take(self, index: Numbers) -> "Batch":
        """The options at `index`, an array of positions or a slice."""
        traced = is_traced(index)
        values = tuple(
            (jnp.asarray(value) if traced else value)[index] if own else value
            for value, own in zip(self.values, self.per_option, strict=True)
        )
        return replace(self, shape=values[0].shape, values=values, given_shapes=())
