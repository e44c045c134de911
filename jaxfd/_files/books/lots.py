"""A book's rows as contracts, markets and models: one lot for each kind of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxfd._contracts.asian import Asian
from jaxfd._contracts.autocallable import Autocallable
from jaxfd._contracts.barrier import Barrier
from jaxfd._contracts.base import Contract
from jaxfd._contracts.cliquet import Cliquet
from jaxfd._contracts.digital import Digital
from jaxfd._contracts.forward_start import ForwardStart
from jaxfd._contracts.lookback import Lookback
from jaxfd._contracts.several_assets import Basket, BestOf, WorstOf
from jaxfd._contracts.touch import Touch
from jaxfd._contracts.two_assets import TwoAsset
from jaxfd._contracts.vanilla import Vanilla
from jaxfd._contracts.variance_swap import VarianceSwap
from jaxfd._files.books.book import Book
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.joint import MOST_ASSETS, JointMarket
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import Quanto
from jaxfd._markets.two_assets import TwoAssetMarket
from jaxfd._models.base import Model
from jaxfd._models.bates import Bates
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.correlated import Correlated
from jaxfd._models.heston import Heston
from jaxfd._models.merton import Merton
from jaxfd._models.sabr import SABR
from jaxfd._models.two_assets import TwoAssetBlackScholes

Inputs = tuple[Contract, Market, Model]


class Setting(NamedTuple):
    """What is given for every row, in place of the book's own columns.

    Attributes:
        underlying: The name of what the market is of, if that is known.
    """

    market: Market | None = None
    model: Model | None = None
    underlying: str | None = None


def _arguments(book: Book, family: str) -> dict[str, np.ndarray]:
    prefix = f"{family}."
    return {key.removeprefix(prefix): x for key, x in book.terms.items() if key.startswith(prefix)}


def _is_given(values: np.ndarray) -> np.ndarray:
    return values.any(-1) if values.ndim > 1 else values == values


def lots(book: Book, given: Setting) -> Iterator[tuple[np.ndarray, Inputs]]:
    """Each lot's positions among the rows that are ok, and what to price.

    The rows of a lot have one kind of model and of dividends, and leave out the same terms.
    """
    for family, members in book.members.items():
        traits = [book.model == name for name in ("heston", "bates", "merton", "sabr")]
        traits += [book.escrowed, *map(_is_given, _arguments(book, family).values())]
        traits += [book.terms["dated"]] if family == "asian" else []
        codes = np.zeros(len(members), int) + sum(x * 2**k for k, x in enumerate(traits) if x.any())
        codes = _parted_by_assets(codes, book)
        for code in np.unique(codes[members]):
            lot = book.take(index := np.flatnonzero(members & (codes == code)))
            if "basket" in lot.terms and lot.terms["basket"][0]:
                contract, market, model = _on_several_assets(lot, family, given)
            else:
                contract, market = _contract(lot, family), given.market or _market(lot, family)
                model = given.model or _model(lot, family, market)
            yield index, (contract, _in_the_currency_paid(lot, market), model)


def _parted_by_assets(codes: np.ndarray, book: Book) -> np.ndarray:
    """The rows of a lot are on the same function of as many assets, and all quantos or none."""
    if "quanto_rate" in book.terms:
        codes = 2 * codes + np.isnan(book.terms["quanto_rate"])
    if "basket" in book.terms:
        kinds = np.unique(book.terms["basket"], return_inverse=True)[1]
        codes = (4 * codes + kinds) * (MOST_ASSETS + 1) + book.terms["assets"]
    return codes


def correlation_matrices(pairs: np.ndarray, count: int) -> np.ndarray:
    """From each row's upper triangle, read row by row."""
    matrices = np.zeros((len(pairs), count, count))
    matrices[(..., *np.triu_indices(count, 1))] = pairs[:, : count * (count - 1) // 2]
    return matrices + matrices.mT + np.eye(count)


def _on_several_assets(lot: Book, family: str, given: Setting) -> Inputs:
    terms, count = lot.terms, lot.terms["assets"][0]
    kind = {"worst_of": WorstOf, "best_of": BestOf, "basket": Basket}[terms["basket"][0]]
    market, model = given.market, given.model
    if market is None:
        each = (terms[name].T[:count] for name in ("spots", "rates", "yields"))
        market = JointMarket(list(map(Market, *each)))
    if model is None:
        matrices = correlation_matrices(terms["correlations"], count)
        model = Correlated(list(map(BlackScholes, terms["vols"].T[:count])), matrices)
    return kind(_contract(lot, family), terms["units"][:, :count]), market, model


def _in_the_currency_paid(lot: Book, market: Market) -> Market:
    if np.isnan(rate := lot.terms.get("quanto_rate", np.nan)).all():
        return market
    each = zip(
        market._assets(), lot.terms["fx_vols"].T, lot.terms["fx_correlations"].T, strict=False
    )
    return market._with_assets([Quanto(own, rate, *exchange) for own, *exchange in each])


def _dates(times: np.ndarray | None) -> np.ndarray | None:
    """A schedule without the padding that only other lots need."""
    if times is None or not times.any():
        return None
    return times[:, : np.flatnonzero(times.any(0))[-1] + 1]


def _contract(lot: Book, family: str) -> Contract:
    terms = lot.terms
    common: tuple = lot.strike, lot.expiry, lot.kind, lot.exercise, _dates(lot.exercise_times)
    own: dict[str, Any] = {
        name: _dates(x) if x.ndim > 1 else x
        for name, x in _arguments(lot, family).items()
        if _is_given(x).all()
    }
    if "window_start" in own:
        own["window"] = own.pop("window_start"), own.pop("window_end")
    match family:
        case "touch":
            return Touch(lot.expiry, **own)
        case "lookback":
            return Lookback(lot.expiry, lot.kind, **own)
        case "forward_start":
            return ForwardStart(expiry=lot.expiry, kind=lot.kind, **own)
        case "cliquet":
            return Cliquet(**own)
        case "autocallable":
            return Autocallable(**own)
        case "variance_swap":
            return VarianceSwap(**own)
        case "digital":
            return Digital(*common, payout=terms["payout"])
        case "barrier":
            own |= {name: terms[name] for name in ("lower", "upper", "knock", "rebate")}
            return Barrier(*common, **own, monitoring_times=_dates(terms["monitoring_times"]))
        case "asian":
            past: dict[str, Any] = {"past_years": terms["past"]}
            if terms["dated"].all():
                times = _dates(terms["fixing_times"])
                past = {
                    "past_fixings": terms["past"],
                    "fixing_times": 0 if times is None else times,
                }
            payoff = np.where(lot.payoff == "", "average_price", lot.payoff)
            past["past_average"] = terms["past_average"]
            return Asian(*common, payoff=payoff, average=terms["average"], **past)
        case "two_asset":
            second = np.nan_to_num(terms["strike2"])
            return TwoAsset(
                *common, payoff=lot.payoff, weights=terms["weights"], second_strike=second
            )
    return Vanilla(*common, **own)


def _both(lot: Book, name: str) -> np.ndarray:
    return np.stack([getattr(lot, name), lot.terms[f"{name}2"]], -1)


def _market(lot: Book, family: str) -> Market:
    if family == "two_asset":
        return TwoAssetMarket(_both(lot, "spot"), lot.rate, _both(lot, "dividend_yield"))
    dividends = None
    if lot.dividend_times is not None and lot.dividend_amounts is not None:
        shares = lot.dividend_fractions
        shares = shares if shares is not None and shares.any() else None
        dividends = Dividends(lot.dividend_times, lot.dividend_amounts, shares, lot.escrowed[0])
    return Market(lot.spot, lot.rate, lot.dividend_yield, dividends)


def _model(lot: Book, family: str, market: Market) -> Model:
    if family == "two_asset":
        return TwoAssetBlackScholes(_both(lot, "vol"), lot.terms["correlation"])
    match lot.model[0]:
        case "heston":
            return Heston(*lot.terms["heston"].T)
        case "bates":
            return Bates(*lot.terms["heston"].T, *lot.terms["jumps"].T)
        case "merton":
            return Merton(lot.vol, *lot.terms["jumps"].T)
        case "sabr":
            beta, level, *others = lot.terms["sabr"].T
            return SABR(lot.vol, beta, np.where(np.isnan(level), market.spot, level), *others)
    return BlackScholes(lot.vol)
