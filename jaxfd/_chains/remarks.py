"""What the user should know about the forwards that were found."""

from collections.abc import Iterator

import numpy as np

from jaxfd._chains.forwards.carry import LEAST_DROP, unexplained_drops
from jaxfd._chains.forwards.find import FILE, NEIGHBOURS, PARITY, SPOT, Forwards
from jaxfd._chains.forwards.parity import Known
from jaxfd._files.chains.result import Chain
from jaxfd._files.errors import counted, flag, listed

_GIVE_DIVIDEND = flag("dividend", "DATE:AMOUNT").replace("dividend=", "dividends=")
_ORIGINS = {
    PARITY: "from put-call parity",
    FILE: "the file's own",
    NEIGHBOURS: "from the other expiries",
    SPOT: "from the spot and the rate, with no yield",
}
_VAGUE_RATE = 0.01
_LEAST_YIELD = 0.005


def remarks(chain: Chain, forwards: Forwards, known: Known) -> Iterator[str]:
    american = chain.exercise == "american"
    yield from _origins(forwards, chain.in_vols)
    if known.rate is None:
        yield _rates(forwards)
    elif chain.in_vols and np.isfinite(chain.rate).any():
        yield "--rate is used in place of the file's rates"
    if forwards.futures:
        if known.spot and abs(np.log(forwards.spot / known.spot)) > 1e-4:
            yield f"each option is on its own future, so the spot, {known.spot:.10g}, is not used"
        return
    if known.spot is None:
        yield f"the spot is taken as {forwards.spot:.6g}, going by the forwards"
    elif abs(np.log(forwards.spot / known.spot)) > 1e-4:
        yield _spot_mismatch(forwards, known.spot, american)
    if american and len(forwards.time) == 1 and forwards.source[0] == PARITY:
        yield (
            "one American expiry cannot tell a wrong spot from a wrong rate; for exact vols, give "
            "--rate and a --spot from the time of the quotes"
        )
    if forwards.dividends is not known.dividends:
        yield _implied_dividends(forwards, known)
    elif american:
        yield from _missing_dividends(forwards)


def _origins(forwards: Forwards, in_vols: bool) -> Iterator[str]:
    for source, origin in _ORIGINS.items():
        if source == SPOT and forwards.futures:
            origin = "the spot given, for every expiry"
        if source in (NEIGHBOURS, SPOT) and not in_vols:
            origin += ", for want of a call and a put at one strike"
        names = [forwards.name[i] for i in np.flatnonzero(forwards.source == source)]
        if len(names) == len(forwards.name):
            yield f"forwards are {origin}"
        elif names:
            yield f"{counted(len(names), 'forward')} ({listed(names, 3)}): {origin}"


def _rates(forwards: Forwards) -> str:
    witness = "put-call parity" if forwards.rate_error.any() else "the file or its exchange"
    said = f"{witness} gives a rate of {forwards.rate[0]:.2%} to {forwards.name[0]}"
    if len(forwards.name) > 1:
        said += f" and {forwards.rate[-1]:.2%} to {forwards.name[-1]}"
    if (error := forwards.rate_error.min()) > _VAGUE_RATE:
        said += f", but only to within {error:.1%}; if you know it, give {flag('rate', 'RATE')}"
    return said


def _spot_mismatch(forwards: Forwards, quoted: float, american: bool) -> str:
    said = f"the forwards lead back to a spot of {forwards.spot:.6g}, which is used: {quoted:.10g}"
    if american and forwards.spot < quoted * (1 - LEAST_DROP):
        return (
            f"{said} is stale, or a dividend of about {quoted - forwards.spot:.3g} goes ex by "
            f"{forwards.name[0]}; if so, give {_GIVE_DIVIDEND}"
        )
    return f"{said} does not match the quotes"


def _implied_dividends(forwards: Forwards, known: Known) -> str:
    """Those found come before those given."""
    assert forwards.dividends is not None
    count = len(forwards.dividends.times) - (len(known.dividends.times) if known.dividends else 0)
    gaps, names = (
        np.searchsorted(forwards.time, forwards.dividends.times[:count]),
        ("today", *forwards.name),
    )
    found = [
        f"{amount:.3g} between {names[gap]} and {names[gap + 1]}"
        for amount, gap in zip(forwards.dividends.amounts, gaps, strict=False)
    ]
    return (
        f"the quotes imply {counted(count, 'dividend')} ({listed(found, 4)}), and a further yield "
        f"or borrowing fee of {forwards.dividend_yield[-1]:.2%} to {names[-1]}"
    )


def _missing_dividends(forwards: Forwards) -> Iterator[str]:
    """A cash dividend shows as a drop in the forward from one expiry to the next."""
    seen = np.flatnonzero(np.isin(forwards.source, (PARITY, FILE)))
    if not seen.size:
        return
    time, error = forwards.time[seen], forwards.forward_error[seen]
    yields, names = forwards.dividend_yield[seen], [forwards.name[i] for i in seen]
    drop = unexplained_drops(forwards.take(seen), error)
    steps = [
        f"{forwards.spot * drop[i]:.2f} between {names[i]} and {names[i + 1]}"
        for i in np.flatnonzero(drop)
    ]
    treatment = f"taken as a yield, which is less exact for early exercise; give {_GIVE_DIVIDEND}"
    if steps:
        yield f"the forwards suggest dividends not given, about {listed(steps, 4)}: {treatment}"
    elif yields[-1] > _LEAST_YIELD + 2 * forwards.rate_error[seen[-1]] + 3 * error[-1] / time[-1]:
        yield (
            f"the forwards imply a further {yields[-1]:.2%} a year to {names[-1]}; "
            f"any cash dividends in that are {treatment}"
        )
