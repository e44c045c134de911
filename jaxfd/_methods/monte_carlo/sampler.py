"""What the Monte Carlo methods share: a key, limits, and averaging in bounded memory."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import check_integer
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.monte_carlo.walk import Noise, Sample
from jaxfd._models.base import Model
from jaxfd._numerics import safe

MAX_PATHS, MAX_STEPS, MAX_WORK = 10**9, 10_000, 4 * 10**9
EULER_STEPS = 64
"""The default where steps are not exact."""

# Paths are drawn this many at a time, which keeps a chunk's state in cache.
_BLOCK = 4096


class Mean(NamedTuple):
    """A sample's mean, and its standard error."""

    value: Array
    error: Array


def as_key(key: Any) -> Array:
    """One typed random key, from either of JAX's two kinds."""
    if hasattr(key, "dtype"):
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return key
        if key.dtype == jnp.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(key)
    raise ValueError(f"key must be one random key, such as jax.random.key(0), got {key!r:.80}")


def check_work(paths: int, steps: int) -> None:
    if int(paths) * int(steps) > MAX_WORK:
        raise ValueError(
            f"{paths:,} paths of {steps:,} steps are over the limit of {MAX_WORK:,} steps in all: "
            "lower paths or steps, or use FiniteDifference()"
        )


def normals(key: Array, count: int, antithetic: bool) -> Noise:
    """Noise for `count` paths. If `antithetic`, the second half mirrors the first."""

    def noise(index: Array) -> Array:
        z = jax.random.normal(jax.random.fold_in(key, index), (count // (1 + antithetic), 1))
        return jnp.concatenate([z, -z]) if antithetic else z

    return noise


class Sampler(Method):
    """A method whose price is the mean of a random sample."""

    key: Array
    paths: int = eqx.field(static=True, default=100_000, kw_only=True)
    steps: int | None = eqx.field(static=True, default=None, kw_only=True)
    antithetic: bool = eqx.field(static=True, default=True, kw_only=True)

    chunk_sizes: ClassVar[tuple[int, int]] = (1, 8)
    steps_in_time: ClassVar[bool] = True
    fewest_paths: ClassVar[int] = 4

    def __post_init__(self) -> None:
        self.key = as_key(self.key)

    def __check_init__(self) -> None:
        check_integer("paths", self.paths, self.fewest_paths, MAX_PATHS)
        if self.antithetic not in (True, False):
            raise ValueError(f"antithetic must be True or False, got {self.antithetic!r:.80}")
        if self.antithetic and self.paths % 2:
            raise ValueError(f"antithetic paths come in pairs, so paths must be even: {self.paths}")
        if self.steps is not None:
            check_integer("steps", self.steps, 1, MAX_STEPS)
            check_work(self.paths, self.steps)

    @property
    def draws(self) -> int:
        """How many independent values the sample has: an antithetic pair is one."""
        return self.paths // (1 + self.antithetic)

    def steps_under(self, model: Model, contract: Contract | None = None) -> int:
        return self.steps or EULER_STEPS

    @abc.abstractmethod
    def estimate(self, contract: Contract, market: Market, model: Model) -> Mean:
        """The prices of one chunk, with their standard errors."""

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        return self.estimate(contract, market, model).value

    def average(self, sample: Callable[[Array, int], Sample], key: Array) -> Mean:
        """The mean of `sample(key, count)` over all paths, one block of them at a time."""
        count = min(_BLOCK, self.paths)
        draws = count // (1 + self.antithetic)

        def add(sums: tuple[Array, Array], block: Array) -> tuple[tuple[Array, Array], None]:
            values = sample(jax.random.fold_in(key, block), count)
            if self.antithetic:
                values = (values[:draws] + values[draws:]) / 2
            wanted = block * draws + jnp.arange(draws)[:, None] < self.draws
            values = jnp.where(wanted, values, 0.0)
            return (sums[0] + values.sum(0), sums[1] + lax.stop_gradient(values**2).sum(0)), None

        zero = jnp.zeros(jax.eval_shape(lambda key: sample(key, count), key).shape[1:])
        blocks = jnp.arange(-(-self.draws // draws))
        (total, squares), _ = lax.scan(jax.checkpoint(add, prevent_cse=False), (zero, zero), blocks)
        mean = total / self.draws
        variance = squares / self.draws - lax.stop_gradient(mean) ** 2
        return Mean(mean, safe.sqrt(variance / (self.draws - 1)))
