"""The risk of a book in a file, under a model fitted to a chain; and its report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxfd._calibration.asking.held_smile import STICKY
from jaxfd._calibration.risk.result import QuoteRisk
from jaxfd._chains.fit import ChainFit
from jaxfd._chains.smiles import Smiles
from jaxfd._contracts.base import Contract
from jaxfd._files.books.book import Book
from jaxfd._files.books.lots import Setting, lots
from jaxfd._files.books.read import read_in_parts
from jaxfd._files.errors import InputError, Notes, listed
from jaxfd._files.settings import TableSettings
from jaxfd._files.statuses import OK
from jaxfd._inputs.conversions import DAYS_PER_YEAR
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._portfolio.figures import priceable
from jaxfd._runtime import threads
from jaxfd._verbs.doubts import first_days_note

_SPOT_SHOCKS = np.array([-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2])
_VOL_SHOCKS = np.array([-0.02, -0.01, 0.0, 0.01, 0.05])


@dataclass(frozen=True)
class Positions:
    """The rows of a book that can be priced, in lots; and where each other row is, and why.

    Attributes:
        shares: The quantity of each row that holds the underlying itself.
    """

    contracts: list[Contract]
    quantities: list[np.ndarray]
    shares: list[float]
    left_out: list[str]

    @property
    def count(self) -> int:
        return sum(map(len, self.quantities)) + len(self.shares)


def read_books(source: Path, smiles: Smiles, settings: TableSettings, notes: Notes) -> list[Book]:
    """The parts of a book, to be priced on a chain's date, in its market and under some model."""
    setting, today = (
        Setting(smiles.market, BlackScholes(0.2), smiles._underlying),
        smiles._calendar.now,
    )
    date = today.isoformat()[:10] if today else None
    books = [
        x
        for x, _ in read_in_parts(
            source, date=date, settings=settings, notes=notes, setting=setting
        )
    ]
    if not any((book.status == OK).any() for book in books):
        places = books[0].table.places()
        reasons = [f"{place}: {x}" for place, x in zip(places, books[0].status, strict=True)]
        raise InputError(f"no row of the book can be priced; {listed(reasons, 3)}")
    if books[0].quantity is None:
        notes.add("there is no quantity column, so one of each row is taken to be held")
    return books


def positions_of(books: list[Book], fit: ChainFit) -> Positions:
    found = Positions([], [], [], [])
    for book in books:
        status, places = book.status.copy(), book.table.places()
        quantity = np.ones(len(status)) if book.quantity is None else book.quantity
        outcomes, held = status[status == OK], quantity[status == OK]
        outcomes[~np.isfinite(held)] = "its quantity is not a number"
        for lot, inputs in lots(book, Setting(fit.market, fit.model)):
            rows, (contract, *_) = priceable(lot, inputs, outcomes)
            if inputs[1] is not fit.market:
                outcomes[rows] = "is paid in another currency, and cannot be added to the rest"
            if (counts := outcomes[rows] == OK).any():
                found.contracts.append(contract[counts])
                found.quantities.append(held[rows[counts]])
        status[status == OK] = outcomes
        found.shares.extend(quantity[book.shares])
        lacking = np.flatnonzero((status != OK) & ~book.shares & (quantity != 0))
        found.left_out.extend(f"{places[int(row)]}: {status[row]}" for row in lacking)
    if not found.contracts:
        raise InputError(f"no row of the book can be priced; {listed(found.left_out, 3)}")
    return found


def _summed(positions: Positions, figures: Callable[[Contract], Any]) -> np.ndarray:
    """Over the positions by quantity, for `figures` whose first axis is a contract's batch."""

    def of_lot(lot: tuple[Contract, np.ndarray]) -> np.ndarray:
        return np.tensordot(lot[1], np.asarray(figures(lot[0])), 1)

    each_lot = zip(positions.contracts, positions.quantities, strict=True)
    return np.sum(threads.mapped(of_lot, each_lot, threads.cores()), axis=0)


def totals(
    risk: QuoteRisk, positions: Positions, fit: ChainFit, sticky: str | None
) -> dict[str, float]:
    """Each is a sum over the positions, by quantity.

    Args:
        sticky: If it is given, delta is that of `Fit.greeks`, and has gamma and theta beside it.
            Otherwise each quote keeps its implied vol, as it always does for rho.
    """
    slopes, shares = risk.market, float(sum(positions.shares))
    rate: Any = getattr(slopes.rate, "rates", slopes.rate)
    in_spot = {"delta": float(slopes.spot) + shares}
    if sticky is not None:

        def greeks(contract: Contract) -> np.ndarray:
            found = fit.greeks(contract, sticky, ["delta", "gamma", "theta"])
            return np.stack([found.delta, found.gamma, found.theta / DAYS_PER_YEAR], axis=1)

        delta, gamma, theta = _summed(positions, greeks).tolist()
        in_spot = {"delta": delta + shares, "gamma": gamma, "theta per day": theta}
    return {
        "value": risk.value + shares * float(fit.market.spot),
        **in_spot,
        "vega per vol point": 0.01 * float(np.nansum(risk.vega)),
        "rho per point of rate": 0.01 * float(np.sum(rate)),
    }


def ladder(positions: Positions, fit: ChainFit, sticky: str) -> dict[str, Sequence]:
    """The change in value under each pair of shocks, by column. No vol is shocked below zero."""
    last = np.array([max(np.max(x.expiry) for x in positions.contracts)])
    lowest = np.min(fit.model.lowest_vol(fit.market.spot + 0 * last, last))
    vols = _VOL_SHOCKS[_VOL_SHOCKS + 0.8 * lowest >= 0]
    values = _summed(positions, lambda x: fit.scenarios(x, _SPOT_SHOCKS, vols, sticky=sticky))
    changes = values - values[_SPOT_SHOCKS == 0, vols == 0]
    changes += sum(positions.shares) * fit.market.spot * _SPOT_SHOCKS[:, None]
    columns = {
        f"vol {100 * x:+g}": [f"{y:,.2f}" for y in each]
        for x, each in zip(vols, changes.T, strict=True)
    }
    return {"spot": [f"{100 * x:+g}%" for x in _SPOT_SHOCKS], **columns}


def delta_note(sticky: str | None) -> str:
    return f"delta is sticky-{sticky or 'strike'}, so {STICKY[sticky or 'strike']}"


def write_risk_report(
    path: Path,
    title: str,
    risk: QuoteRisk,
    positions: Positions,
    fit: ChainFit,
    sums: dict[str, float],
    sticky: str | None,
    notes: Sequence[str],
) -> None:
    # Importing matplotlib takes most of a second.
    from jaxfd._plots.page import bullets, image, table, write_page
    from jaxfd._plots.risk import vega_map

    lacking, held = len(positions.left_out), sticky or "model"
    steep = sticky is None and any(
        np.any(fit.model._is_ruled_by_first_days(x.expiry)) for x in positions.contracts
    )
    advice = first_days_note("this ladder", "--sticky strike")
    warning = f'<p class="warning">Rows left out of every figure: {lacking:,}. See below.</p>'
    parts = [
        warning * bool(lacking),
        f"<h2>Totals</h2><p>Over {positions.count:,} positions, by quantity: "
        f"{delta_note(sticky)}. Vega and rho are to the quotes, with the model refitted.</p>",
        table(
            {name: [f"{x:,.2f}" if abs(x) >= 1 else f"{x:.3g}"] for name, x in sums.items()},
            "figures",
        ),
        "<h2>Vega</h2><p>What the book gains when the quotes near each expiry and strike rise.</p>",
        image(vega_map(risk), "the vega by expiry and moneyness"),
        "<h2>Ladder</h2><p>What it gains when the spot moves and the vol shifts by so many points. "
        f"It is sticky-{held}: {STICKY[held]}.</p>",
        f'<p class="warning">Here {advice}.</p>' * steep,
        table(ladder(positions, fit, held), "figures"),
        f"<h2>The fit</h2>{bullets(fit.summary().splitlines())}",
        f"<h2>Rows left out</h2>{bullets(positions.left_out)}" * bool(lacking),
        f"<h2>What was inferred</h2>{bullets(notes)}" * bool(notes),
    ]
    write_page(path, title, parts)
