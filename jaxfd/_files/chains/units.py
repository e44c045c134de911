"""Strikes and prices in one unit: the strike's currency, for one of the underlying."""

from dataclasses import replace

import numpy as np

from jaxfd._files.chains.given import Given
from jaxfd._files.chains.layout import PRICES
from jaxfd._files.chains.options import Options, first_known
from jaxfd._files.errors import Notes, flag
from jaxfd._files.statuses import Statuses

# Vendors that keep strikes as whole numbers keep thousandths, or cents.
_SCALES = (1000.0, 100.0)
# Discounting and early exercise bend the slope of parity by less than this factor.
PARITY_BEND = 1.5


def mid_prices(options: Options) -> np.ndarray:
    return first_known((options.bid + options.ask) / 2, options.mark, options.last)


def convert_coin_prices(
    options: Options,
    chosen: np.ndarray,
    given: Given,
    spot: float | None,
    statuses: Statuses,
    notes: Notes,
    questions: list[str],
) -> bool:
    """Put the prices of the `chosen` options that are quoted in coins in the strike's currency.

    Returns whether that left them undiscounted.
    """
    # Times the forward, a price is the undiscounted one by which the exchange quotes its vols.
    rate = np.where(np.isnan(options.forward), spot or np.nan, options.forward)
    rows = chosen & _in_coins(options, given, notes)
    if not rows.any():
        return False
    if np.isnan(rate[rows]).all():
        questions.append(f"the price of the coin its quotes are in: give {flag('spot', 'PRICE')}")
    at_forward = not np.isnan(options.forward[rows]).all()
    which = "prices" if rows[chosen].all() else f"{rows.sum():,} of the options"
    by = "each row's forward" if at_forward else "the spot"
    notes.add(f"{which} are in coins, and are converted to the strike's currency at {by}")
    statuses.reject(rows & np.isnan(rate), "no forward to convert its price at")
    for name in PRICES:
        setattr(options, name, getattr(options, name) * np.where(rows, rate, 1.0))
    return at_forward


def _in_coins(options: Options, given: Given, notes: Notes) -> np.ndarray:
    """The user's word counts first, then the header's, the symbol's and the row's."""
    if given.quoted_in is not None:
        return np.full(len(options), given.quoted_in == "coins")
    by_symbol = {True: "coins", False: "cash", None: ""}
    said = np.array([by_symbol[listing.in_coins] for listing in options.listing], "U5")
    said = np.where(options.header_currency == "", said, options.header_currency)
    said = np.where(said == "", options.currency, said)
    # The rest have names that are in coins on one exchange, and in cash on its imitators. No call
    # is worth more than the coin that it buys, which rules the first out for the second.
    calls = mid_prices(options)[(said == "") & (options.kind == "call")]
    if (calls > 1).sum() > (calls > 0).sum() / 2:
        notes.add("prices are taken as cash, as no call can be worth more than one coin")
        return said == "coins"
    return said != "cash"


def scale_strikes(
    options: Options, rows: np.ndarray, given: Given, spot: float | None, notes: Notes
) -> None:
    """Divide strikes that are kept in a smaller unit than the prices, as `rows` (a mask) show."""
    if given.strike_scale is not None:
        options.strike = options.strike / given.strike_scale
        return
    live = options.take(rows & (options.strike > 0))
    levels = first_known(live.forward, np.full(len(live), spot or np.nan))
    ratios = (live.strike / levels)[levels > 0]
    slope = _parity_slope(live)
    for scale in _SCALES:
        by_level = ratios.size and ratios.min() > scale / 30 and _near(np.median(ratios), scale, 3)
        by_parity = _near(-slope * scale, 1, PARITY_BEND)
        # Prices as a share of the spot would look the same to parity, but not to the spot.
        if (by_level and (by_parity or np.isnan(slope))) or (by_parity and not ratios.size):
            witness = "put-call parity" if by_parity else "the price of the underlying"
            notes.add(
                f"the strikes are divided by {scale:g}, as {witness} shows them to be scaled; "
                f"if they are not, give {flag('strike_scale', '1')}"
            )
            options.strike = options.strike / scale
            return


def _near(value: float, target: float, factor: float) -> bool:
    return bool(target / factor < value < target * factor)


def _parity_slope(options: Options) -> float:
    """How a call less a put changes with the strike, which is by about -1; NaN without pairs."""
    unstruck = replace(options, kind=np.zeros(len(options)), strike=np.zeros(len(options)))
    expiries, mid = unstruck.contracts(np.arange(len(options))), mid_prices(options)
    prices: dict[tuple, dict[float, dict[str, float]]] = {}
    for expiry, strike, kind, price in zip(
        expiries, options.strike, options.kind, mid, strict=True
    ):
        if price > 0:
            prices.setdefault(expiry, {}).setdefault(strike, {})[kind] = price
    slopes = []
    for strip in prices.values():
        gaps = sorted((strike, x["call"] - x["put"]) for strike, x in strip.items() if len(x) == 2)
        half = (len(gaps) + 1) // 2
        slopes += [(b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(gaps, gaps[half:], strict=False)]
    return float(np.median(slopes)) if slopes else np.nan
