"""What every pricing method provides."""

import abc
import functools
from operator import attrgetter
from typing import Any, ClassVar, Self

import equinox as eqx
from jax import Array
from jaxtyping import Float

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.market import Market
from jaxfd._methods.checked import Checked
from jaxfd._methods.coverage import NO_ESCROW, NO_FRACTIONS, NO_WAIT, ONE_FACTOR, PLAIN, Coverage
from jaxfd._models.base import Model
from jaxfd._numerics import safe
from jaxfd._numerics.derivatives import with_slope
from jaxfd._runtime.work import Worker


@functools.lru_cache(1024)
def _matching_row(method: Any, contract: type, model: type) -> Coverage | None:
    return next((row for row in method.coverage if row.matches(contract, model)), None)


class Method(Worker):
    """A way to price options. Subclass it and define `price`: Greeks, implied vols and fits follow.

    Unless you define `supports` too, it takes contracts that do not depend on the path, under
    one-factor models, with cash dividends at most. Every member sees a flat batch, with one option
    per element of each field. All but `price` see NumPy arrays where they can, and should leave
    them so.
    """

    coverage: ClassVar[tuple[Coverage, ...]] = (
        Coverage(requirements=(PLAIN, ONE_FACTOR, NO_WAIT, NO_FRACTIONS, NO_ESCROW)),
    )
    """What it prices. Of the rows that match a contract and a model, the first applies."""

    scope: ClassVar[str] = str(coverage[0])
    """The same in words, for error messages."""

    takes_zeros: ClassVar[bool] = False
    """Whether it prices a plain contract whose spot or strike is zero."""

    expensive: ClassVar[bool] = False
    """Whether a price costs enough for a search to regroup the options left after each round."""

    quick: ClassVar[bool] = False
    """Whether one price costs less than making a batch of it. No subclass inherits this.

    Its `supports` and `specialised` are then shown a single option's numbers as scalars.
    """

    exercises_at_nodes: ClassVar[bool] = False
    """Whether its exercise boundary jumps from node to node, unseen by second derivatives."""

    smooth_vega: ClassVar[bool] = False
    """Whether volga may be a difference of two vegas, which compiles in half the time."""

    mixes_with_rates: ClassVar[bool] = True
    """Whether it has mixed derivatives in the spot and a rate, so that one pass serves for all."""

    _takes_quantos: ClassVar[bool] = False
    """Whether it reads `Asset.quanto`, which a vol that is not constant needs."""

    _solved: ClassVar[Any] = None
    """Its `_solution`, once it has been `_given` one."""

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        cls.quick = vars(cls).get("quick", False)
        if "dear" in vars(cls):
            cls.expensive = vars(cls)["dear"]
        if "price" in vars(cls) and "_checked" not in vars(cls):
            # What its parent knows of its own errors says nothing of another way to price.
            for name in ("_checked", "_checks_itself"):
                setattr(cls, name, vars(Method)[name])
        if "coverage" in vars(cls):
            cls.scope = "; or ".join(map(str, cls.coverage))
        elif "supports" in vars(cls) and "scope" not in vars(cls) and cls.scope is Method.scope:
            cls.scope = "what its supports method allows"

    @abc.abstractmethod
    def price(self, contract: Contract, market: Market, model: Model) -> Float[Array, " options"]:
        """The prices of one chunk, differentiable twice in every input."""

    @property
    def _checks_itself(self) -> bool:
        """Whether it is held to the default accuracy, and can tell when it may have missed that."""
        return False

    def _checked(self, contract: Contract, market: Market, model: Model) -> Checked:
        """As `price`, with the errors that it can see at next to no further cost."""
        return Checked.exact(self.price(contract, market, model))

    def _finer(self, contract: Contract, market: Market, model: Model) -> list["Method"]:
        """More accurate forms of itself, to try in turn on the prices that it doubts."""
        return []

    def _solution(self, contract: Contract, market: Market, model: Model) -> Any:
        """The part of its work that holds as today's spot and factor move a little, if any does."""
        return None

    def _given(self, solution: Any) -> Self:
        """Itself, with only the rest of that work left to do."""
        return self if solution is None else self._with(_solved=solution)

    def _resumed(self, *found: Any) -> Self:
        return self._given(*found)

    @property
    def dear(self) -> bool:
        """The released name of `expensive`."""
        return self.expensive

    @classmethod
    def _row(cls, contract: Contract, model: Model) -> Coverage | None:
        return _matching_row(cls, type(contract), type(model))

    @classmethod
    def specialises_in(cls, contract: Contract, model: Model) -> bool:
        """Whether it prices such a contract under such a model at all, judging by classes alone."""
        return cls._row(contract, model) is not None

    def supports(self, contract: Contract, market: Market, model: Model) -> Numbers:
        """Which options it can price: one boolean for all, or one for each."""
        row = self._row(contract, model)
        return row is not None and row.supports(contract, market, model)

    def objection(self, contract: Contract, market: Market, model: Model) -> str | None:
        """Why a batch of one concrete option gets no price, where `scope` does not say it all."""
        return None

    @property
    def may_diverge(self) -> bool:
        """Whether the user has asked for the figures even if they blow up."""
        return False

    def effort(self, contract: Contract, market: Market, model: Model) -> Numbers:
        """A rank of cost. A chunk runs as long as its slowest option, so like goes with like."""
        return 0

    def variants(self, contract: Contract, model: Model) -> list[Self]:
        """Itself, after any quicker form that may support some of these options."""
        return [self]

    def specialised(self, contract: Contract, market: Market, model: Model) -> Self:
        """A method with the same results, less any code that this batch is known not to need."""
        return self

    def _jump_gain(self, contract: Contract, market: Market, model: Model) -> Array:
        """What a year's jumps, with their compensator, add to the price at today's pace.

        To a European whose jumps are independent of all else, one now is like one at any time.
        """

        def price(intensity: Array) -> Array:
            return self.price(
                contract, market, eqx.tree_at(attrgetter("intensity"), model, intensity)
            )

        jumps = model.jump_process()
        assert jumps is not None
        return safe.divide(jumps.intensity * with_slope(price, jumps.intensity)[1], contract.expiry)


def private(default: object) -> Any:
    """Declare a setting that a method chooses for itself, in `specialised`."""
    return eqx.field(static=True, default=default, init=False, repr=False)
