"""The search for a surface: damped Gauss-Newton steps, with early exercise measured in between.

The unknowns are a move of the log forward at each expiry, if the forwards are in doubt, and then
the surface's log vols.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxfd._calibration.objective import Objective
from jaxfd._calibration.rounds import fit_in_rounds
from jaxfd._calibration.surface.bands import Bands
from jaxfd._calibration.surface.premiums import premiums
from jaxfd._calibration.surface.problem import SurfaceProblem
from jaxfd._calibration.surface.step import Linearised
from jaxfd._markets.curves import ZeroCurve, zero_rate
from jaxfd._markets.market import Market
from jaxfd._numerics.minimise.gauss_newton import FIRST_DAMPING, TRUSTED, GaussNewton, Step
from jaxfd._numerics.minimise.outcome import Minimum, Outcome, Progress
from jaxfd._runtime import threads
from jaxfd._runtime.batch import Batch

# The slopes are rough, so the steps end with one that promises less than this share of the loss.
_TOLERANCE = 0.03
# A step is short if it gains less than the first share of the loss, and good for the second of
# its promise.
_SHORT, _KEPT = 0.35, 0.95
# Shares of the prices inside their bands: of a start that needs no approach, and of a finished fit.
_WARM, _MET = 0.9, 0.99
# Once a step promises less than this share, the surface is near enough for the bands' walls to
# count, and for early exercise to be worth measuring again.
_NEARLY = 0.8
# That has settled when it moves the loss by less than this share, or no vol by more than the
# backward grid's own error.
_SETTLED, _GRID_ERROR = 0.1, 2e-5
# Polishing ends with a step that promises less than this share of the loss.
_POLISHED, _MOST_POLISHES = 1e-8, 25
# No log vol moves further than this in a step, and slopes serve until one has moved this far.
_LONGEST, _NEAR = 1.0, 0.1
# With fewer unknowns, the linear algebra's idle threads would cost the solver more than they save.
_LARGE = 1000


class _Point(NamedTuple):
    """The unknowns, the Europeans' Black vols under the surface, and the calls that gave those."""

    x: np.ndarray
    european: np.ndarray
    calls: np.ndarray


def _moved(market: Market, times: np.ndarray, moves: np.ndarray) -> Market:
    """The market with a yield that moves its log forwards at `times`."""
    nodes = np.union1d(times, getattr(market.dividend_yield, "times", ()))
    yields = zero_rate(market.dividend_yield, nodes) - np.interp(nodes, times, moves / times)
    return Market(market.spot, market.rate, ZeroCurve(nodes, yields), market.dividends)


class _SurfaceSearch:
    """Between measurements, a vol is its European's plus `offsets + forward_slopes @ moves`."""

    def __init__(self, objective: Objective, forward_doubts: np.ndarray):
        from scipy.linalg import block_diag
        from scipy.sparse import csr_array

        batch, self.objective = Batch.of(objective.quotes), objective
        self.shape, self.order = batch.shape, np.argsort(batch.inputs().contract.expiry)
        quotes, self.start = batch.take(self.order).inputs(), objective.parameters.start
        robust = np.inf if objective.robust is None else objective.robust
        robust = np.broadcast_to(robust, self.shape).ravel()[self.order]
        self.problem = SurfaceProblem.of(quotes, objective.market, self.start, robust)

        self.count = len(forward_doubts)
        self.times = np.unique(quotes.contract.expiry)[: self.count]
        roughness = csr_array(self.start._roughness(np.eye(self.start.vols.size)))
        self.stiffness = block_diag(
            np.diag(forward_doubts**-2.0), (roughness @ roughness.T).toarray()
        )
        self.free = np.r_[: self.count, self.count + np.concatenate(objective.parameters.positions)]
        self.offsets, self.forward_slopes = np.zeros(batch.size), np.zeros((batch.size, self.count))
        self.left, self.uses_bands = 1.0, len(self.problem.bands.scale) == 1
        self.sloped_at: np.ndarray | float = np.inf
        self.curvature: np.ndarray | None = None

    def logs(self, x: np.ndarray) -> np.ndarray:
        return x[self.count :].reshape(self.start.vols.shape)

    def parameters(self, x: np.ndarray) -> np.ndarray:
        return x[self.free[self.count :]]

    def at(self, x: np.ndarray) -> _Point:
        prices, calls = self.problem.intervals.prices(self.logs(x))
        return _Point(x, self.problem.black.vols(prices), calls)

    def vols(self, point: _Point) -> np.ndarray:
        return point.european + self.offsets + self.forward_slopes @ point.x[: self.count]

    @property
    def bands(self) -> Bands:
        return self.problem.bands if self.uses_bands else self.problem.bands.without_walls()

    def loss(self, point: _Point, bands: Bands | None = None) -> float:
        misses = (bands or self.bands).loss(self.vols(point))
        return misses + abs(point.x @ self.stiffness @ point.x)

    def share_inside(self, point: _Point) -> float:
        bands, vols = self.problem.bands, self.vols(point)
        return float(np.mean((vols >= bands.low[-1]) & (vols <= bands.high[-1])))

    def measured(self, point: _Point) -> tuple[_Point, bool]:
        """Put the moves in the market and measure early exercise there. Had it settled?"""
        vols, loss, moves = self.vols(point), self.loss(point), point.x[: self.count]
        if moves.any():
            market = _moved(self.objective.market, self.times, moves)
            self.problem = SurfaceProblem.of(
                self.problem.quotes, market, self.start, self.problem.bands.robust
            )
            point = self.at(point.x)
        contract, *_, black, _, intervals = self.problem
        slope = black.legs(point.european, contract.sign)[0] / black.vegas(point.european)
        self.forward_slopes = slope[:, None] * (contract.expiry[:, None] == self.times)
        found = premiums(contract, black, intervals, self.logs(point.x), point.european)
        self.offsets = found - self.forward_slopes @ moves
        unchanged = np.abs(self.vols(point) - vols).max() <= _GRID_ERROR
        return point, unchanged or abs(self.loss(point) - loss) <= _SETTLED * loss

    def step(self, point: _Point, damping: float) -> Step[_Point]:
        """On rough slopes. It notes the share of the loss that was `left` to gain."""
        *_, black, _, intervals = self.problem
        if not np.abs(point.x - self.sloped_at).max() < _NEAR:
            slopes = intervals.slopes(self.logs(point.x), point.calls)
            slopes /= black.vegas(point.european)[:, None]
            self.slopes, self.sloped_at = slopes, point.x
        slopes = np.hstack([self.forward_slopes, self.slopes]) if self.count else self.slopes
        loss, reach = self.loss(point), self.count + intervals.reach
        linear = Linearised(point.x, self.vols(point), slopes, reach, self.stiffness)
        move, promised, curvature = linear.step(self.bands, self.free, damping)
        self.curvature = curvature[self.count :, self.count :]
        lengths = (1.0, 0.4) if promised > _TOLERANCE * loss else (1.0,)
        trial, gain, length = self._line_search(point, move, lengths)
        kept = gain / promised if promised > 0 else 0.0
        # With every band met, a short step that keeps its promise leaves nothing to find.
        met = self.uses_bands and self.share_inside(trial) > _MET
        if met and _KEPT * promised <= gain <= _SHORT * loss:
            promised = max(promised - gain, 0.0)
        self.left = promised / (loss or 1.0)
        # A step that had to be shortened is taken, but earns no trust.
        return Step(trial, self.left <= _TOLERANCE, kept if length == 1 else min(kept, TRUSTED))

    def polish(self, point: _Point, damping: float) -> Step[_Point]:
        """An undamped step on exact slopes, which is the last if it gains nothing."""
        *_, black, _, intervals = self.problem
        slopes = intervals.exact_slopes(self.logs(point.x)) / black.vegas(point.european)[:, None]
        linear = Linearised(point.x, self.vols(point), slopes, intervals.reach, self.stiffness)
        move, promised, _ = linear.step(self.bands, self.free, 0.0)
        if promised > _POLISHED * self.loss(point):
            trial, gain, _ = self._line_search(point, move, (1.0, 0.4, 0.1))
            if gain > 0:
                return Step(trial)
        return Step(point, is_last=True, kept=0.0)

    def _line_search(
        self, point: _Point, move: np.ndarray, lengths: Sequence[float]
    ) -> tuple[_Point, float, float]:
        """The point, its gain and its share of the move: the first that gains, or else the last."""
        loss = self.loss(point)
        for length in lengths:
            trial = self.at(point.x + length * np.clip(move, -_LONGEST, _LONGEST))
            if (gain := loss - self.loss(trial)) > 0:
                break
        return trial, gain, length


def fit_surface(
    objective: Objective,
    max_steps: int,
    report: Progress,
    forward_doubts: np.ndarray | None = None,
    polish: bool = False,
) -> tuple[Minimum, Market]:
    """The minimum, with the model's values as `aux`; and the market that those hold in.

    Args:
        forward_doubts: For American prices, the share by which each expiry's forward may be out.
            A forward found under flat vols is, since a skew changes what early exercise adds.
        polish: Whether to go on from where the quotes are met to the very minimum.
    """
    small = objective.parameters.start.vols.size < _LARGE
    with threads.blas_limited(1 if small else None):
        search = _SurfaceSearch(
            objective, np.zeros(0) if forward_doubts is None else forward_doubts
        )
        return _minimum(search, max_steps, report, polish)


class _SurfaceRounds:
    """The search in progress. It pauses whenever early exercise is worth measuring."""

    def __init__(self, surface: _SurfaceSearch):
        self.surface, self.early = surface, surface.problem.contract.is_american.any()
        start = surface.at(np.r_[np.zeros(surface.count), np.log(surface.start.vols).ravel()])
        self.solver = GaussNewton(surface.step, start)
        self.measure(Outcome.UNFINISHED)
        surface.uses_bands |= surface.share_inside(self.solver.point) > _WARM

    def _loss(self) -> float:
        return self.surface.loss(self.solver.point, self.surface.problem.bands)

    def search(self, max_steps: int, report: Progress) -> tuple[list[float], Outcome]:
        surface, solver, losses = self.surface, self.solver, [self._loss()]
        if not np.isfinite(losses[0]):
            return losses, Outcome.NOT_FINITE
        while len(losses) <= max_steps:
            solver.run(1)
            losses.append(self._loss())
            report(len(losses) - 1, losses[-1])
            if surface.uses_bands and solver.outcome != Outcome.UNFINISHED:
                return losses, solver.outcome
            is_near = surface.left <= _NEARLY or solver.outcome == Outcome.STALLED
            if is_near and not surface.uses_bands:
                surface.uses_bands, solver.damping = True, min(solver.damping, FIRST_DAMPING)
            if is_near and self.early:
                break
        return losses, Outcome.UNFINISHED

    def measure(self, outcome: Outcome) -> tuple[float, bool]:
        settled = True
        if self.early:
            self.solver.point, settled = self.surface.measured(self.solver.point)
        return self._loss(), settled


def _minimum(
    search: _SurfaceSearch, max_steps: int, report: Progress, polish: bool
) -> tuple[Minimum, Market]:
    history, outcome = fit_in_rounds(fit := _SurfaceRounds(search), max_steps, report)
    if polish and outcome == Outcome.CONVERGED:
        fit.solver = GaussNewton(search.polish, fit.solver.point)
        most = min(_MOST_POLISHES, max_steps + 1 - len(history))
        for _ in itertools.islice(fit.solver.steps(), most):
            history = np.append(history, fit.measure(outcome)[0])
    point = fit.solver.point
    moves, market = point.x[: search.count], search.objective.market
    market = _moved(market, search.times, moves) if moves.any() else market
    values = search.problem.values(search.vols(point))[np.argsort(search.order)]
    found = search.parameters(point.x), values.reshape(search.shape), history, outcome
    return Minimum(*found, search.curvature), market
