"""A fit as one self-contained HTML page: a morning sheet first, and then the fit's details."""

import warnings
from collections.abc import Iterator
from html import escape
from pathlib import Path

import numpy as np
import polars as pl

from jaxfd._chains.fit import ChainFit
from jaxfd._inputs.conversions import DAYS_PER_YEAR
from jaxfd._inputs.fields import leaves
from jaxfd._markets.curves import zero_rate
from jaxfd._plots import fit as pictures
from jaxfd._plots.page import bullets, figures, folded, image, table, write_page
from jaxfd._verbs.doubts import AccuracyWarning

_VOLS = {
    "atm_vol": "at the money",
    "forward_vol": "forward vol",
    "risk_reversal": "risk reversal",
    "butterfly": "butterfly",
    "variance_vol": "variance vol",
    "implied_move": "implied move",
}


def write_report(path: Path, fit: ChainFit, source: str) -> None:
    parts = [
        "" if fit.converged else '<p class="warning">This fit has not converged.</p>',
        f"<h2>Notes</h2>{bullets([*fit.summary().splitlines(), *fit._smiles.notes])}",
        _parameters(fit),
        "<h2>Term structure</h2>",
        *_term_structure(fit),
        "<h2>Implied dividends</h2>",
        *_dividends(fit),
        "<h2>Smiles</h2>",
        *_smiles(fit),
        f"<h2>Residuals</h2>{image(pictures.residuals_figure(fit), 'residuals')}",
        f"<h2>Surface</h2>{image(pictures.surface_figure(fit), 'the surface')}",
        f"<h2>Loss history</h2>{image(pictures.loss_figure(fit), 'the loss at each step')}",
        f"<h2>Quotes left out</h2>{_left_out(fit) or '<p>None.</p>'}",
    ]
    write_page(path, f"{fit._name} fitted to {source}", parts)


def _parameters(fit: ChainFit) -> str:
    found = leaves(getattr(fit.model, "heston", fit.model))
    if any(np.ndim(leaf.value) for leaf in found):
        return ""
    return table({"parameter": [x.name for x in found], "value": [float(x.value) for x in found]})


def _term_structure(fit: ChainFit) -> Iterator[str]:
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", AccuracyWarning)
        terms = fit.term_structure()
    times, market = terms["time_to_expiry"].to_numpy(), fit.market
    columns = {"expiry": terms["expiry"].to_list()} if terms["expiry"].dtype == pl.Date else {}
    columns |= {
        "days": figures(DAYS_PER_YEAR * times, ",.1f"),
        "forward": figures(terms["forward"], ",.6g" if market.spot < 10 else ",.2f"),
        "rate": figures(zero_rate(market.rate, times) + 0 * times, ".2%"),
        "yield": figures(zero_rate(market.dividend_yield, times) + 0 * times, ".2%"),
    }
    for name, heading in _VOLS.items():
        if any(texts := figures(terms[name], ".2%")):
            columns[heading] = texts
    yield (
        f"<p>The spot is {market.spot:,.6g}. The vols are the model's, and the risk reversal (call "
        "less put) and butterfly are at 25 delta.</p>"
    )
    yield from (f'<p class="warning">{escape(str(x.message))}</p>' for x in doubts)
    yield image(pictures.term_figure(terms), "vols by expiry")
    chosen = pictures.near_tenors(times)
    yield table({name: [x[k] for k in chosen] for name, x in columns.items()}, "figures")
    if len(chosen) < len(times):
        yield folded(f"All {len(times)} expiries", table(columns, "figures"))


def _dividends(fit: ChainFit) -> Iterator[str]:
    market, calendar = fit.market, fit._smiles._calendar
    last, dividends = calendar.times[-1], market.dividends
    income = f"{float(zero_rate(market.dividend_yield, last)):z.2%} a year to the last expiry"
    if dividends is None or not (ahead := (dividends.times > 0) & (dividends.times <= last)).any():
        yield f"<p>No cash dividends were found or given. The forwards yield {income}.</p>"
        return
    times, amounts = dividends.times[ahead], dividends.amounts[ahead]
    days = figures(DAYS_PER_YEAR * calendar.times, ",.0f")
    names = [
        f"day {x}" if np.isnat(y) else str(y) for x, y in zip(days, calendar.dates, strict=True)
    ]
    gaps = np.searchsorted(calendar.times, times)
    yield (
        "<p>The notes say which were given. Quotes place an ex-date only between two expiries. "
        f"Beyond the cash, the forwards imply a yield or borrowing fee of {income}.</p>"
    )
    columns = {
        "goes ex after": [["today", *names][gap] for gap in gaps],
        "and by": [names[gap] for gap in gaps],
        "days taken": figures(DAYS_PER_YEAR * times, ",.0f"),
        "amount": figures(amounts, "#.3g" if amounts.max() < 100 else ",.0f"),
        "of the spot": figures(amounts / market.spot, ".2%"),
    }
    yield table(columns, "figures")


def _smiles(fit: ChainFit) -> Iterator[str]:
    banded = (fit._vols.banded & fit._used).any()
    key = "Blue dots are the quotes' vols, the black line is the model's, and the dotted line is "
    key += "the forward."
    key += " Bands run from bid to ask, and quotes that the model misses are orange." * int(banded)
    times = fit._calendar().times
    near = pictures.smiles_figure(fit, times[pictures.near_tenors(times)], near_the_money=True)
    yield f"<p>{key}</p>{image(near, 'smiles near the money')}"
    whole = pictures.smiles_figure(fit, times, near_the_money=False)
    yield folded("Every expiry, out to its last strikes", image(whole, "whole smiles"))


def _left_out(fit: ChainFit) -> str:
    vols, parts = fit._vols, []
    columns = vols.labels | {"expiry": vols.expiry}
    columns |= {name: getattr(vols.chain, name) for name in ("strike", "kind", "bid", "ask")}
    unused = np.flatnonzero(~fit._used)
    reasons, which = np.unique(fit._status[unused].astype(str), return_inverse=True)
    for group in np.argsort(-np.bincount(which), kind="stable"):
        rows = unused[which == group]
        shown = table({name: values[rows] for name, values in columns.items()})
        parts.append(folded(f"{reasons[group]}: {len(rows):,}", shown))
    return "\n".join(parts)
