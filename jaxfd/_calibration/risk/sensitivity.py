"""How a fitted model moves with its quotes and its market, by the implicit function theorem.

The loss is a sum of `rho(f - q)` over the model's values `f` and the quotes `q`, plus a penalty. At
the fit its gradient `J' rho' + penalty'` is zero, and it stays zero as the inputs move. So for a
value with the slope `g` in the parameters, one solve `H u = g` with the loss's Hessian gives the
slope `rho'' J u` in every quote.

Where the fit took each quote as a European's value plus a premium, `J` is the European's here too.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfd._calibration import as_europeans
from jaxfd._calibration.doubts import LONG_ODDS, UNDETERMINED
from jaxfd._calibration.objective import Objective
from jaxfd._calibration.parameters import Parameters
from jaxfd._calibration.plan import PRICES, Routing
from jaxfd._calibration.result import Fit, FitSettings
from jaxfd._calibration.risk.adjoint import Fitted, QuotePrices, book_slopes, holding_dates, summed
from jaxfd._calibration.risk.quote_vols import (
    STAND_IN_VOL,
    log_vega,
    vegas_of,
    volga_per_vega,
    vols_of,
)
from jaxfd._calibration.surface.intervals import Intervals
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._inputs.conversions import Numbers
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.market import Market, dividend_count
from jaxfd._methods.shared.dupire import Dupire
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._numerics import safe
from jaxfd._numerics.arrays import is_traced, namespace
from jaxfd._numerics.minimise.jacobian import linearised
from jaxfd._runtime import threads
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.padding import padded, padded_rows, trimmed
from jaxfd._runtime.programs import program

# The prices' own curvature comes from their slopes this far apart: on a grid, and otherwise.
_GRID_BUMP, _BUMP = 2e-3, 1e-5
# A premium's slopes take a backward pass each, so beyond this many quotes they are sampled.
_MOST_PREMIUMS, _MOST_WITH_A_FACTOR = 256, 48
# The Hessian of a surface with more unknowns is not searched for flat directions.
_MOST_EXAMINED, _FLAT = 50, 1e-11


def _escrowed(market: Market) -> Market:
    if (paid := market.dividends) is None:
        return market
    aside = Dividends(paid.times, paid.amounts, paid.fractions, escrowed=True)
    return eqx.tree_at(lambda market: market.dividends, market, aside)


def _terms(fit: Fit) -> FitSettings:
    return fit._terms if isinstance(fit._terms, FitSettings) else FitSettings(Parameters(fit.model))


def family_of(fit: Fit) -> Fitted:
    """The models among which the fit chose, starting from its own. It must be a true minimum."""
    _check(fit)
    return Fitted(eqx.tree_at(lambda x: x.start, _terms(fit).parameters, fit.model))


class Sensitivity:
    """A fit's optimality condition, linearised. Arrays have the quotes along one axis.

    Attributes:
        prices, market: What the search priced in place of the quotes, and in which market.
        scale: The slope of each of the model's values in such a price.
        pull, stiffness: The loss's slope and curvature in each value, halved.
    """

    def __init__(self, fit: Fit):
        self.fit, self.family, self.shape, terms = (
            fit,
            family_of(fit),
            fit.values.shape,
            _terms(fit),
        )
        self.x = self.family.parameters.vector()
        self.objective = Objective(self.family.parameters, fit.quotes, fit.market, *terms[1:4])
        self._choose_prices(terms)
        self._weigh_quotes(terms)
        self.jacobian = self._price_slopes() * self.scale[:, None]
        hessian = self._gram(self.stiffness + self.bend) + self._penalty_hessian()
        if self.pull.any():
            hessian += self._residual_hessian()
        self.free = self._unpinned()
        self._check_determined(hessian[np.ix_(self.free, self.free)])
        self.hessian = (hessian + self._premium_hessian())[np.ix_(self.free, self.free)]

    def _flat(self, values: Numbers) -> np.ndarray:
        return np.broadcast_to(values, self.shape).ravel()

    def _choose_prices(self, terms: FitSettings) -> None:
        """As `calibrate` does."""
        (quotes, market, model), objective = (
            (self.fit.quotes, self.fit.market, self.fit.model),
            self.objective,
        )
        whole = Batch.of((quotes.contract, BlackScholes(np.zeros(self.shape)))).inputs()[0]
        shaped = np.arange(whole.expiry.size).reshape(self.shape)
        by_formula = terms.method is None and as_europeans.by_formula(objective)
        forwards = terms.method is None and as_europeans.by_forward_equation(objective)
        self.market, self.premiums = _escrowed(market) if by_formula else market, np.zeros(0, int)
        self.contract = self.twin = whole[shaped]
        if by_formula or forwards:
            self.twin = Vanilla(whole.strike, whole.expiry, whole.kind)[shaped]
            cash = by_formula & (dividend_count(market, self.twin.expiry) > 0)
            self.premiums = np.flatnonzero(~self.contract.is_european | cash)
        self.forwards, way = forwards, Dupire() if forwards else terms.method
        self.prices = QuotePrices(self.twin, self.market, model, self.family, way)
        self.bump = _GRID_BUMP if self.prices.is_on_grid else _BUMP

    def _weigh_quotes(self, terms: FitSettings) -> None:
        fit, quotes = self.fit, self.fit.quotes
        weights, misses = self._flat(quotes.weights), np.nan_to_num(self._flat(fit.residuals))
        easing = 1.0 if terms.robust is None else np.hypot(1, misses / self._flat(terms.robust))
        # A band's own loss is flat inside it. Its mid is given the curvature of the band's edges.
        self.stiffness, self.by_weight = weights / easing**3, misses / easing * (quotes.bid is None)
        self.pull = weights * self.by_weight * terms.at_minimum
        self.scale, self.bend, self.vols = np.ones_like(misses), np.zeros_like(misses), None
        if quotes.vol is None and not self.premiums.size:
            return
        vols = (
            fit.values if quotes.vol is not None else vols_of(fit.values, self.contract, fit.market)
        )
        self.vols = np.where(vols > 0, vols, STAND_IN_VOL)
        vegas = vegas_of(self.twin, self.market, self.vols).ravel()
        own = (
            vegas_of(self.contract, fit.market, self.vols).ravel() if self.premiums.size else vegas
        )
        if quotes.vol is None:
            self.scale, self.own_scale = np.clip(safe.divide(own, vegas, np), 0.0, 2.0), self.scale
        else:
            self.scale, self.own_scale = (safe.divide(weights > 0, x, np) for x in (vegas, own))
            self.bend = -self.pull * volga_per_vega(self.twin, self.market, self.vols).ravel()

    def _price_slopes(self) -> np.ndarray:
        model, contract = self.fit.model, Batch.of(self.twin).inputs()
        plain = self.market.dividends is None or self.market.dividends.fractions is None
        if type(model) is not SplineLocalVol or not (self.forwards and plain):
            return self.prices.jacobian(self.x)
        order, free = np.argsort(contract.expiry), np.concatenate(self.family.parameters.positions)
        slopes = Intervals(contract[order], self.market, model).exact_slopes(np.log(model.vols))
        return slopes[np.ix_(np.argsort(order), free)]

    def _gram(self, weights: np.ndarray) -> np.ndarray:
        return self.jacobian.T @ (weights[:, None] * self.jacobian)

    def _penalty_hessian(self) -> np.ndarray:
        model, parameters = self.fit.model, self.family.parameters
        if type(model) is SplineLocalVol and self.objective.penalty is None:
            from scipy.sparse import csr_array

            rows = csr_array(
                model._roughness(np.eye(model.vols.size))[np.concatenate(parameters.positions)]
            )
            return (rows @ rows.T).toarray()
        if self.objective.penalty is None and not np.size(model.penalty()):
            return np.zeros((len(self.x),) * 2)
        return np.asarray(_penalty_hessian(parameters, self.objective.penalty, self.x))

    def _residual_hessian(self) -> np.ndarray:
        """What Gauss-Newton's matrix leaves out: the prices' curvature, times the misses."""

        def slope(x: np.ndarray) -> np.ndarray:
            return self.prices.slopes(x, self.pull * self.scale).model

        here, points = slope(self.x), self.x + self.bump * np.eye(len(self.x))
        rows = (np.stack(threads.mapped(slope, points, threads.cores())) - here) / self.bump
        return (rows + rows.T) / 2

    def _premium_hessian(self) -> np.ndarray | float:
        """What the gradient gains because the premiums move with the model."""
        fit, rows = self.fit, self.premiums[self.stiffness[self.premiums] > 0]
        stride = -(-len(rows) // (_MOST_PREMIUMS if fit.model.one_factor else _MOST_WITH_A_FACTOR))
        # A sample cannot stand for the rest where each quote has parameters to itself.
        if stride == 0 or (stride > 1 and len(self.x) > _MOST_EXAMINED) or fit.market.shape:
            return 0.0
        rows, each = rows[stride // 2 :: stride], Batch.of(self.contract).inputs()

        def slope(row: int) -> np.ndarray:
            found = book_slopes(each[[row]], 1.0, fit.market, fit.model, self.family.moving())
            return self.family.parameters.pulled_back(self.x, found.model) * self.own_scale[row]

        extra = np.stack(threads.mapped(slope, rows, threads.cores())) - self.jacobian[rows]
        return stride * self.jacobian[rows].T @ (self.stiffness[rows, None] * extra)

    def _unpinned(self) -> np.ndarray:
        """A parameter that the fit has pressed against its bound stays there."""
        bounded = [each[-1] for each in self.family.parameters.elements(self.fit.model)]
        return np.flatnonzero(~np.array(bounded) | (np.abs(self.x) <= LONG_ODDS))

    def _check_determined(self, hessian: np.ndarray) -> None:
        size = np.sqrt(np.abs(np.diag(hessian))) + 1e-300
        scaled = hessian / np.outer(size, size)
        try:
            np.linalg.cholesky(scaled - _FLAT * (len(size) <= _MOST_EXAMINED) * np.eye(len(size)))
            return
        except np.linalg.LinAlgError:
            flattest = np.abs(np.linalg.eigh(np.nan_to_num(scaled))[1][:, 0]).argmax()
        label = list(self.family.parameters.elements(self.fit.model))[self.free[flattest]][1]
        raise ValueError(_undetermined(f"{label} {UNDETERMINED}"))

    def pulled_back(self, slope: Numbers) -> tuple[Numbers, Numbers, Market]:
        """From a slope in the free parameters to those in the quotes, weights and market."""
        fit, solve = self.fit, (jnp if isinstance(slope, jax.Array) else np).linalg.solve
        move = np.eye(len(self.x))[:, self.free] @ solve(self.hessian.T, slope[self.free])
        moves = self.jacobian @ move
        by_price = -(self.stiffness + self.bend) * moves * self.scale
        parts = [self.prices.slopes(self.x, by_price).market]
        if self.pull.any():
            step, weights = self.bump / (abs(move).max() + 1e-200), self.pull * self.scale
            for side in (1, -1):
                moved = self.prices.slopes(self.x + side * step * move, weights).market
                parts.append(jax.tree.map(lambda x, side=side: -side / (2 * step) * x, moved))
        if self.vols is not None:
            parts.append(flat_slopes(self.twin, self.market, self.vols, -by_price))
            if fit.quotes.vol is None:
                parts.append(
                    flat_slopes(self.contract, fit.market, self.vols, -self.stiffness * moves)
                )
            elif self.pull.any():
                parts.append(_vega_slopes(self.twin, self.market, self.vols, self.pull * moves))
        structure = jax.tree.structure(fit.market)
        market = summed(*(jax.tree.unflatten(structure, jax.tree.leaves(part)) for part in parts))
        return (
            (self.stiffness * moves).reshape(self.shape),
            -(self.by_weight * moves).reshape(self.shape),
            market,
        )


def flat_slopes(contract: Vanilla, market: Market, vols: np.ndarray, weights: Numbers) -> Market:
    """The slopes in the market of a weighted sum of prices, each at its own flat vol."""
    if not is_traced(weights):
        weights = np.reshape(weights, vols.shape)
        return book_slopes(contract, weights, market, BlackScholes(vols), (False,)).market
    # As under `jax.jacobian`, which maps the backward pass of `calibrate` over many weights.
    plan = Routing.of(None, contract, market, BlackScholes(vols))
    pull = jax.vjp(
        lambda x: plan.run(PRICES, contract, holding_dates(x), BlackScholes(vols)), market
    )[1]
    return pull(weights.reshape(vols.shape))[0]


def _vega_slopes(contract: Vanilla, market: Market, vols: np.ndarray, weights: Numbers) -> Market:
    """Likewise of the logs of their vegas."""
    if not market.shape:
        rows = padded_rows(vols.size)
        contract, vols = Batch.of(contract).take(rows).inputs(), vols.ravel()[rows]
        weights = namespace(weights).pad(weights, (0, len(rows) - len(weights)))
    return trimmed(_log_vega_slopes(contract, padded(market), vols, weights), market)


@program("the slopes of the quotes' vegas")
def _log_vega_slopes(contract: Vanilla, market: Market, vols: Array, weights: Array) -> Market:
    return jax.grad(lambda market: weights @ log_vega(contract, market, vols).ravel())(market)


@program("the curvature of a fit's penalty")
def _penalty_hessian(parameters: Parameters, penalty: Any, x: Array) -> Array:
    def loss(x: Array) -> Array:
        model = parameters(x)
        parts = model.penalty(), penalty and penalty(model)
        return sum(jnp.sum(jnp.square(part)) for part in jax.tree.leaves(parts)) / 2 + 0 * x[0]

    return linearised(lambda x: (jax.grad(loss)(x), None), x)[1]


def _undetermined(reason: str) -> str:
    return (
        f"the fit has no slopes in its quotes, since {reason}: "
        "name it in frozen, add quotes or a penalty, or take a model with fewer parameters"
    )


def _check(fit: Fit) -> None:
    if fit.quotes is None or fit.market is None:
        raise ValueError("the fit does not hold its quotes and market: make it with calibrate")
    if not fit.converged:
        raise ValueError(f"only a minimum has slopes in its quotes, and this fit has {fit.message}")
    if doubts := [doubt for doubt in fit.doubts if doubt.endswith(UNDETERMINED)]:
        raise ValueError(_undetermined(doubts[0]))
