"""What a chain's quotes imply."""

from dataclasses import dataclass

import numpy as np

from jaxfd._contracts.vanilla import Vanilla
from jaxfd._files.chains.result import Chain
from jaxfd._markets.market import Market
from jaxfd._smiles.forwards import Forwards


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainVols:
    """Arrays have an element for each option of the chain.

    Attributes:
        forwards: The forward, rate and yield of each expiry; `None` if no quote is live.
        expiry_index: The option's place in `forwards`, or -1.
        forward, discount: Those of its expiry.
        mid: The price that `iv` is of.
        iv, iv_bid, iv_ask: Vols under the chain's exercise style, NaN where there is none.
        status: `"ok"` where there is an `iv`; else the chain's reason, or `implied_vol`'s.
        arbitrage: The kinds of arbitrage the option is a leg of, joined by `;`.
        notes: What was inferred, beyond the chain's own notes.
        imminent: A dividend that goes ex before the next trade, and is off the forwards' spot.
    """

    chain: Chain
    forwards: Forwards | None
    expiry_index: np.ndarray
    forward: np.ndarray
    discount: np.ndarray
    mid: np.ndarray
    iv: np.ndarray
    iv_bid: np.ndarray
    iv_ask: np.ndarray
    status: np.ndarray
    arbitrage: np.ndarray
    notes: tuple[str, ...]
    imminent: float

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The columns that identify a row, of those that the file has."""
        found = {name: getattr(self.chain, name) for name in ("source", "symbol", "root")}
        return {name: texts for name, texts in found.items() if (texts != "").any()}

    @property
    def out_of_the_money(self) -> np.ndarray:
        strike = self.chain.strike
        return np.where(self.chain.kind == "call", strike >= self.forward, strike < self.forward)

    def options(self, rows: np.ndarray) -> tuple[Vanilla, Market]:
        """The contracts at `rows` (a mask or places), and the market their vols were found in."""
        expiry = self.expiry_index[rows]
        if self.forwards is None or (expiry < 0).any():
            raise ValueError("rows must be options that have a forward")
        return options_of(self.chain, rows, self.forwards, expiry)


def options_of(
    chain: Chain, rows: np.ndarray, forwards: Forwards, expiry: np.ndarray
) -> tuple[Vanilla, Market]:
    contract = Vanilla(
        chain.strike[rows],
        forwards.time[expiry],
        kind=chain.kind[rows],
        exercise=str(chain.exercise),
    )
    return contract, forwards.market(expiry)
