"""The figures of a book's rows."""

import numpy as np

import jaxfd as fd
from jaxfd._files.books.book import Book
from jaxfd._files.books.lots import Inputs, lots
from jaxfd._files.statuses import OK
from jaxfd._verbs.greeks import unchecked_greeks
from jaxfd._verbs.price import unchecked_price
from jaxfd._verbs.tolerance import refine, shortfall

GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho", "vanna", "volga")
_OF_TWO_ASSETS = ("delta2", "gamma2", "cross_gamma", "vega2", "dividend_rho2", "correlation_vega")
# Beyond this many Europeans under a local vol, one forward solve is quicker than one each.
_MANY_ROWS = 500


def figures_of(
    book: Book, saved: fd.SavedModel | None, greeks: bool, tolerance: float | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The figures, masked where a row has none, and each row's status. No row stops the others."""
    names = ("price", *GREEKS * greeks, *_OF_TWO_ASSETS * (greeks and "spot2" in book.roles))
    figures = {name: np.ma.masked_all(len(book.strike)) for name in names}
    outcomes = np.full(len(book.strike), OK, object)
    for rows, inputs in lots(book, saved):
        found = _greeks(inputs) if greeks else {}
        if tolerance is not None:
            found["price"], errors = refine(tolerance, *inputs)
            for row in np.flatnonzero(errors > tolerance):
                outcomes[rows[row]] = shortfall(tolerance, errors[row])
        elif not greeks:
            found["price"] = _prices(inputs)
        for name, values in found.items():
            figures[name][rows] = values
    return dict(figures), outcomes


def _prices(inputs: Inputs) -> np.ndarray:
    contract, _, model = inputs
    surface = isinstance(model, fd.SplineLocalVol | fd.LocalVol | fd.CEV)
    many = type(contract) is fd.Vanilla and len(contract.expiry) > _MANY_ROWS
    method = fd.Dupire() if surface and many and contract.is_european.all() else None
    return np.asarray(unchecked_price(*inputs, method))


def _greeks(inputs: Inputs) -> dict[str, np.ndarray]:
    found = {}
    for name, values in vars(unchecked_greeks(*inputs)).items():
        if values.ndim == 1:
            found[name] = np.asarray(values)
        else:
            found[name], found[f"{name}2"] = np.asarray(values).T
    return found
