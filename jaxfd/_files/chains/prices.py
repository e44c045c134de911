"""A chain's prices: which are missing, what currency they are in, and which can be used."""

import numpy as np

from jaxfd._files.chains.options import Options
from jaxfd._files.errors import Notes, flag
from jaxfd._files.statuses import Statuses


def clear_placeholders(options: Options) -> None:
    """Vendors write 0 for a price they do not have. Only a bid can really be 0."""
    options.bid = np.where((options.bid == 0) & ~(options.ask > 0), np.nan, options.bid)
    for name in ("ask", "last", "mark", "spot", "underlying_price", "forward"):
        values = getattr(options, name)
        setattr(options, name, np.where(values > 0, values, np.nan))


def convert_coin_prices(
    options: Options,
    chosen: np.ndarray,
    spot: float | None,
    statuses: Statuses,
    notes: Notes,
    questions: list[str],
) -> bool:
    """Put the prices of the `chosen` crypto options in the strike's currency.

    Returns whether that left them undiscounted.
    """
    prices = np.stack([options.bid, options.ask, options.last, options.mark])[:, chosen]
    prices, strikes = prices[prices > 0], options.strike[chosen & (options.strike > 0)]
    # The symbol does not say, but only in coins are the prices on so dear an asset below 1.
    if not (prices.size and strikes.size and np.median(prices) < 1 and np.median(strikes) > 500):
        return False
    # Times the forward, a price is the undiscounted one by which the exchange quotes its vols.
    rate = np.where(np.isnan(options.forward), spot or np.nan, options.forward)
    if np.isnan(rate[chosen]).all():
        questions.append(f"the price of the coin its quotes are in: give {flag('spot', 'PRICE')}")
    at_forward = not np.isnan(options.forward[chosen]).all()
    by = "each row's forward" if at_forward else "the spot"
    notes.add(f"prices are in coins, and are converted to the strike's currency at {by}")
    statuses.reject(chosen & np.isnan(rate), "no forward to convert its price at")
    for name in ("bid", "ask", "last", "mark"):
        setattr(options, name, getattr(options, name) * np.where(chosen, rate, np.nan))
    return at_forward


def screen_quotes(options: Options, statuses: Statuses) -> None:
    """Leave ok the two-sided quotes; or in a table without quotes, the rows with a price."""
    quoted, bid, ask = options.has_quotes, options.bid > 0, options.ask > 0
    statuses.reject(~quoted & np.isnan(options.last) & np.isnan(options.mark), "no quote")
    statuses.reject(quoted & ~bid & ~ask, "no quote")
    statuses.reject(quoted & ~bid, "no bid")
    statuses.reject(quoted & ~ask, "no ask")
    statuses.reject(options.bid > options.ask, "crossed")
