"""A second look at each price that its method doubts, and a warning if the doubt remains."""

import functools
import sys
import warnings
from typing import Any

import jax
import numpy as np

from jaxfd._contracts.base import Contract
from jaxfd._inputs.conversions import Numbers, first_failure
from jaxfd._inputs.fields import Leaf
from jaxfd._markets.market import Market
from jaxfd._methods.base import Method
from jaxfd._methods.catalogue import Route
from jaxfd._methods.checked import ACCURACY, Checked
from jaxfd._methods.shared.base import SharedSolve
from jaxfd._models.base import Model
from jaxfd._numerics.arrays import under_trace
from jaxfd._runtime import chunks
from jaxfd._runtime.batch import Batch
from jaxfd._runtime.work import Task

# A finer method removes at least half of an error, and seldom leaves less than this share of it.
_LEAST_LEFT = 1 / 4
# Two methods may agree by chance. So this share of what the finer thinks of itself still counts.
_LEAST_HEEDED = 1 / 16


class AccuracyWarning(UserWarning):
    """A price may be less accurate than the manual states, after any refining that was possible.

    Make it an error with `warnings.simplefilter("error", fd.AccuracyWarning)`.

    Attributes:
        doubtful: Which prices it is about, in the shape of the batch.
        error: The likely error of each of those, in money.
    """

    doubtful: np.ndarray
    error: np.ndarray


def _checked_price(method: Method, contract: Contract, market: Market, model: Model) -> tuple:
    """The prices, with what the method can tell of their errors, and no other results."""
    return None, method._checked(contract, market, model)


CHECKED_PRICE = Task(_checked_price, "prices", takes_zero_spot=True, reads_solution=True)


def can_check(batch: Batch, routes: list[Route], single: bool) -> bool:
    """What is refined depends on the numbers, and single precision's noise would hide any error."""
    checking = any(method._checks_itself for method, _ in routes)
    exact = jax.config.jax_enable_x64 and not single
    return checking and exact and not under_trace(batch.values, routes)


def _run_on(task: Task, method: Method, batch: Batch, rows: np.ndarray, placed: Leaf | None) -> Any:
    """`task` for some rows of a batch, by a method that is specialised already."""
    options, everyone = batch.take(rows), np.ones(len(rows), bool)
    effort = method.effort(*options.inputs()) if len(rows) > 1 else 0
    return chunks.flat(task, options, [(method, everyone)], effort, placed)


def _second_look(
    first: Checked, batch: Batch, routes: list[Route], placed: Leaf | None
) -> tuple[Checked, list[tuple[Method, np.ndarray]]]:
    """The `first` prices, with each doubtful one confirmed or refined as far as its method can.

    Returns:
        The prices, and each finer method with the rows whose prices are now its own.
    """
    if not first.is_doubtful.any():
        return first, []
    result, replaced = Checked(*map(np.array, first)), []
    for method, mask in routes:
        rows, source = np.flatnonzero(mask & first.is_doubtful), np.full(batch.size, -1)
        ladder = method._finer(*batch.inputs()[:3]) if rows.size else []
        for rung, finer in enumerate(ladder):
            found = _run_on(CHECKED_PRICE, finer, batch, rows, placed)[1]
            change = np.abs(found.price - result.price[rows])
            error = np.minimum(change, np.maximum(found.error, _LEAST_LEFT * change))
            error = np.maximum(error, _LEAST_HEEDED * found.error)
            # Where the doubt remains, the method may be converging far more slowly than it thinks.
            error = np.where(error > ACCURACY * found.scale, np.maximum(error, change), error)
            # A price that is confirmed stays, and so is the same as under `jit`.
            confirmed = change + error / 2 <= ACCURACY * result.scale[rows]
            sound = np.isfinite(found.price + error)
            moved = rows[sound & ~confirmed]
            result.error[rows[sound]] = np.where(confirmed, change + error / 2, error)[sound]
            result.price[moved], result.scale[moved] = (x[sound & ~confirmed] for x in found[::2])
            source[moved] = rung
            if not (rows := rows[result.is_doubtful[rows]]).size:
                break
        replaced += [(finer, np.flatnonzero(source == k)) for k, finer in enumerate(ladder)]
    return result, [(finer, rows) for finer, rows in replaced if rows.size]


def checked_run(
    task: Task, batch: Batch, routes: list[Route], ranks: Numbers, placed: Leaf | None
) -> tuple[Any, Checked]:
    """A task's results and its prices, each option's from the first method that is not doubted.

    That method is found by prices alone, which compile and run far sooner than Greeks.
    """
    results, first = chunks.flat(task, batch, routes, ranks, placed)
    checked, replaced = _second_look(first, batch, routes, placed)
    if results is None:
        return checked.price, checked
    for finer, rows in replaced:
        better = _run_on(task, finer, batch, rows, placed)[0]
        results = jax.tree.map(functools.partial(_with_rows, rows), results, better)
    return results, checked


def _with_rows(rows: np.ndarray, whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    (whole := np.array(whole))[rows] = part
    return whole


def describe(price: Numbers, error: Numbers) -> str:
    return f"{price:.6g} may be off by about {error:.1g}"


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside the package, for the caller of this."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("jaxfd."):
        frame, level = frame.f_back, level + 1
    return level


def warn(checked: Checked | None, contract: Contract, model: Model, method: Method | None) -> None:
    """Warn of any doubtful prices, naming the worst. `method` is the one that the user named."""
    if checked is None or not (doubtful := np.asarray(checked.is_doubtful)).any():
        return
    shares = np.divide(checked.error, checked.scale, out=np.zeros(doubtful.shape), where=doubtful)
    index, where = first_failure(shares < shares.max())
    others = int(doubtful.sum()) - 1
    advice = "Give tolerance= to refine it further, or check it with method=MonteCarlo(key)"
    if method is not None and (isinstance(method, SharedSolve) or not method._checks_itself):
        advice = f"{type(method).__name__} cannot be refined: leave method= unset"
    message = (
        f"the price of the {type(contract).__name__}{where} under {type(model).__name__} is "
        f"doubtful: {describe(checked.price[index], checked.error[index])}"
        + f" (and {others:,} more, by less)" * (others > 0)
        + f". {advice}"
    )
    warn_of_doubt(message, doubtful, checked.error)


def warn_of_doubt(message: str, doubtful: np.ndarray, error: Any) -> None:
    """Give an `AccuracyWarning` that holds which figures are `doubtful`, and the error of those."""
    warning = AccuracyWarning(message)
    warning.doubtful, warning.error = doubtful, np.where(doubtful, error, 0.0)
    warnings.warn(warning, stacklevel=_callers_level())


def first_days_note(of_what: str, instead: str) -> str:
    """What to say if holding the model makes a hedge depend on the next few days' options."""
    return (
        "the surface is held still as the spot moves, and its steep first days then make most of "
        f"the gamma of {of_what}. To hedge with the implied vols held, use {instead}"
    )


def warn_of_first_days(contract: Contract, market: Market, model: Model, instead: str) -> None:
    if under_trace(contract, market, model):
        return
    if (ruled := model._is_ruled_by_first_days(contract.expiry)).any():
        where = first_failure(~np.broadcast_to(ruled, contract.shape))[1]
        note = first_days_note(f"the {type(contract).__name__}{where}", instead)
        warnings.warn(note, stacklevel=_callers_level())
