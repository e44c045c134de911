"""The formulas as a method."""

from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxfd._contracts.asian import Asian
from jaxfd._contracts.barrier import Barrier
from jaxfd._contracts.base import Contract
from jaxfd._contracts.cliquet import Cliquet
from jaxfd._contracts.digital import Digital
from jaxfd._contracts.forward_start import ForwardStart
from jaxfd._contracts.lookback import Lookback
from jaxfd._contracts.touch import Touch
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.fields import may_be
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method, private
from jaxfd._methods.common_forms import with_rates_to_expiry
from jaxfd._methods.coverage import (
    ALL_IN_THE_FORWARD,
    EUROPEAN,
    FEW_JUMPS,
    FLAT,
    NO_CASH,
    Coverage,
    Requirement,
)
from jaxfd._methods.formulas.barrier import by_images, series_converges
from jaxfd._methods.formulas.black import black_scholes, merton
from jaxfd._methods.formulas.geometric_asian import geometric_asian
from jaxfd._methods.formulas.lookback import lookback
from jaxfd._methods.formulas.resets import cliquet, forward_start
from jaxfd._models.base import Model
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.merton import Merton
from jaxfd._models.term_vol import TermVol

_CONTINUOUS = Requirement("continuous monitoring", lambda contract, *_: contract.is_continuous)
_THROUGHOUT = Requirement(
    "continuous monitoring throughout",
    lambda contract, *_: contract.barriers().is_watched_until(contract.expiry),
)
_UNLIMITED = Requirement("no global limits", lambda contract, *_: not contract.has_limits)
_LOGNORMAL = BlackScholes, TermVol
_CONVERGES = Requirement(
    "neither barriers so close nor a rate so negative that the series fails", series_converges
)
_GEOMETRIC = Requirement("a geometric average", lambda contract, *_: contract.is_geometric)


class ClosedForm(Method):
    """The Black-Scholes-Merton formulas, and those for the exotics and jumps that have one."""

    _barriers: int = private(0)
    """The most barriers that an option of the batch has, if that is known to be one or two."""

    _long: bool = private(False)
    """Whether the formula has many terms, which may cancel."""

    coverage: ClassVar = (
        Coverage((Vanilla, Digital), _LOGNORMAL, (EUROPEAN, ALL_IN_THE_FORWARD), black_scholes),
        Coverage((Vanilla, Digital), (Merton,), (EUROPEAN, ALL_IN_THE_FORWARD, FEW_JUMPS), merton),
        Coverage(
            (Barrier, Touch),
            (BlackScholes,),
            (EUROPEAN, _THROUGHOUT, FLAT, NO_CASH, _CONVERGES),
            by_images,
        ),
        Coverage((Asian,), (BlackScholes,), (EUROPEAN, _GEOMETRIC, NO_CASH), geometric_asian),
        Coverage((Lookback,), (BlackScholes,), (_CONTINUOUS, FLAT, NO_CASH), lookback),
        Coverage((ForwardStart,), _LOGNORMAL, (NO_CASH,), forward_start),
        Coverage((Cliquet,), _LOGNORMAL, (_UNLIMITED, NO_CASH), cliquet),
    )
    quick: ClassVar[bool] = True
    takes_zeros: ClassVar[bool] = True
    backward_lanes: ClassVar[int] = 1024

    @property
    def takes_singles(self) -> bool:  # type: ignore[override]
        return not self._long

    @property
    def loops_over_chunks(self) -> bool:  # type: ignore[override]
        """Only to fill the plain formula's large chunk would double a small call's time."""
        return self._long

    @property
    def chunk_sizes(self) -> tuple[int, int]:  # type: ignore[override]
        return (64, 1024) if self._long else (1024, 16384)

    def specialised(self, contract: Contract, market: Market, model: Model) -> Self:
        if (knock := contract.barriers()) is None:
            many = isinstance(contract, Lookback | Cliquet) or isinstance(model, Merton)
            return self._with(_long=True) if many else self
        return self._with(
            _long=True, _barriers=1 + may_be((knock.lower > 0) & (knock.upper < np.inf))
        )

    def in_common_form(self, *inputs: Any) -> tuple | None:
        return with_rates_to_expiry(*inputs)

    def price(self, contract: Contract, market: Market, model: Model) -> Array:
        row = self._row(contract, model)
        assert row is not None and row.formula is not None
        settings = {"double": False} if self._barriers == 1 else {}
        return row.formula(contract, market, model, **settings)
