"""The options of a chain as its cells give them, before anything is settled across rows."""

from dataclasses import dataclass, fields

import numpy as np


@dataclass(kw_only=True)
class Options:
    """Arrays of one length. Those of objects hold `None` where the file is silent."""

    source: np.ndarray
    status: np.ndarray
    symbol: np.ndarray
    listing: np.ndarray  # of Listing
    kind: np.ndarray
    exercise: np.ndarray
    strike: np.ndarray
    # An expiry is a Stamp, or else a number of years.
    expiry: np.ndarray
    years: np.ndarray
    # The caption that the expiry was taken from, whose date may instead be the download's.
    expiry_caption: np.ndarray
    quoted: np.ndarray  # of Stamp
    bid: np.ndarray
    ask: np.ndarray
    last: np.ndarray
    mark: np.ndarray
    # Whether the table has a bid or an ask column at all.
    has_quotes: np.ndarray
    spot: np.ndarray
    underlying_price: np.ndarray
    forward: np.ndarray

    def __len__(self) -> int:
        return len(self.strike)

    @classmethod
    def joined(cls, parts: list["Options"], *, interleave: bool = False) -> "Options":
        """End to end, or with `interleave`, one from each part in turn."""
        join = (lambda arrays: np.stack(arrays, axis=1).ravel()) if interleave else np.concatenate
        return cls(**{f.name: join([getattr(part, f.name) for part in parts]) for f in fields(cls)})

    def take(self, rows: np.ndarray) -> "Options":
        return Options(**{f.name: getattr(self, f.name)[rows] for f in fields(self)})


def objects(values: list) -> np.ndarray:
    """An array of exactly these objects, where `np.array` would unpack tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def absent(values: np.ndarray) -> np.ndarray:
    return np.fromiter((value is None for value in values), dtype=bool, count=len(values))
