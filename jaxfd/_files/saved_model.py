"""A model with its market, as versioned JSON."""

import dataclasses
import datetime as dt
import inspect
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxfd._files import limits
from jaxfd._files.atomic import replacing
from jaxfd._files.errors import InputError, listed, quoted
from jaxfd._inputs.fields import Input, leaves
from jaxfd._inputs.functions import Function
from jaxfd._markets.curves import ZeroCurve
from jaxfd._markets.dividends import Dividends
from jaxfd._markets.joint import JointMarket
from jaxfd._markets.market import Market
from jaxfd._markets.quanto import Quanto
from jaxfd._markets.two_assets import TwoAssetMarket
from jaxfd._models.base import Model
from jaxfd._models.bates import Bates
from jaxfd._models.black_scholes import BlackScholes
from jaxfd._models.cev import CEV
from jaxfd._models.correlated import Correlated
from jaxfd._models.heston import Heston
from jaxfd._models.local_vol import LocalVol
from jaxfd._models.merton import Merton
from jaxfd._models.sabr import SABR
from jaxfd._models.spline_local_vol import SplineLocalVol
from jaxfd._models.stochastic_local_vol import StochasticLocalVol
from jaxfd._models.term_vol import TermVol
from jaxfd._models.two_assets import TwoAssetBlackScholes
from jaxfd._numerics.arrays import is_traced

T = TypeVar("T")

FORMAT, VERSION = "jaxfd-model", 1

MODEL_TYPES: dict[str, type[Input]] = {
    "Bates": Bates,
    "BlackScholes": BlackScholes,
    "CEV": CEV,
    "Correlated": Correlated,
    "Heston": Heston,
    "LocalVol": LocalVol,
    "Merton": Merton,
    "SABR": SABR,
    "SplineLocalVol": SplineLocalVol,
    "StochasticLocalVol": StochasticLocalVol,
    "TermVol": TermVol,
    "TwoAssetBlackScholes": TwoAssetBlackScholes,
}
"""By their names in a file. Each holds only arrays and models, and takes its fields as keywords."""

_MARKETS: dict[str, type[Input]] = {
    "Market": Market,
    "TwoAssetMarket": TwoAssetMarket,
    "JointMarket": JointMarket,
    "Quanto": Quanto,
}
_MARKET_TYPES: dict[str, type[Input]] = _MARKETS | {"ZeroCurve": ZeroCurve, "Dividends": Dividends}

# A file has these fields only if they differ from this.
_OPTIONAL = {"fractions": None, "escrowed": False}


def save_model(
    path: str | os.PathLike[str],
    model: Model,
    market: Market,
    *,
    date: dt.date | str | None = None,
    underlying: str | None = None,
) -> None:
    """Write a model and its market as JSON, exactly, and whole or not at all.

    Args:
        path: The file to write or replace.
        model: One of jaxfd's own models, holding no function.
        market: The market that goes with it.
        date: The valuation date or moment, as an object or in ISO form.
        underlying: The ticker of what the market is of. A book's rows on any other get a status.
    """
    write(path, model, market, date, underlying, None)


def write(
    path: str | os.PathLike[str],
    model: Model,
    market: Market,
    date: dt.date | str | None,
    underlying: str | None,
    fit: dict[str, Any] | None,
) -> None:
    """`fit` is a record of the fit that made the model, ready for JSON."""
    if not (isinstance(model, Model) and isinstance(market, Market)):
        raise TypeError("save_model takes a path, a model and a market, in that order")
    if is_traced((model, market)):
        raise InputError("a traced model has no values to save: call save_model outside jit")
    # A pytree operation can make values that no constructor has seen, and loading would refuse.
    for leaf in leaves((model, market)):
        leaf.check()
    moment = _moment(date.isoformat() if isinstance(date, dt.date) else date)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "date": moment and moment.isoformat(),
        **({} if _ticker(underlying) is None else {"underlying": underlying}),
        "model": encoded(model),
        "market": encoded(market),
        **({} if fit is None else {"fit": fit}),
    }
    with replacing(Path(path).expanduser()) as file:
        file.write(f"{_layout(document)}\n".encode())


def read(path: str | os.PathLike[str], make: Callable[..., T]) -> T:
    """What `make` makes of a file's model, market, date, underlying and record of its fit."""
    try:
        source = Path(path).expanduser()
        limits.check(source.stat().st_size, limits.DOCUMENT_BYTES, "bytes")
        return make(*_parts(json.loads(source.read_bytes(), object_pairs_hook=_without_repeats)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except json.JSONDecodeError as error:
        problem = f"it is damaged, or not JSON (line {error.lineno}: {error.msg})"
    except (UnicodeDecodeError, RecursionError):
        problem = "it is damaged, or not JSON"
    except (ValueError, TypeError, OverflowError) as error:
        problem = str(error)
    raise InputError(f"cannot load {path}: {problem}")


def _moment(text: Any) -> dt.date | None:
    if text is None:
        return None
    try:
        return (dt.datetime if ":" in text else dt.date).fromisoformat(text)
    except (TypeError, ValueError):
        raise InputError(f"date is {quoted(text)}, which is not a date like 2024-03-15") from None


def _ticker(name: Any) -> str | None:
    if not isinstance(name, str | None):
        raise InputError(f"underlying is {quoted(name)}, which is not a ticker like 'SPX'")
    return name


def encoded(part: Any) -> Any:
    if isinstance(part, Function):
        raise InputError(
            "a function cannot be saved: tabulate it as LocalVol(times=, spots=, vols=)"
        )
    if isinstance(part, bool):
        return part
    if isinstance(part, tuple):
        return [encoded(each) for each in part]
    if not isinstance(part, Input):
        # Python writes the shortest digits that read back as the same float.
        return None if part is None else np.asarray(part, float).tolist()
    names = {kind: name for name, kind in (MODEL_TYPES | _MARKET_TYPES).items()}
    if type(part) not in names:
        raise InputError(
            f"a {type(part).__name__} cannot be saved, as a file holds no code; "
            f"the models that can are {listed(list(MODEL_TYPES))}"
        )
    fields = {name: encoded(getattr(part, name)) for name in _fields(type(part))}
    fields = {name: x for name, x in fields.items() if x is not _OPTIONAL.get(name, ...)}
    return {"type": names[type(part)], **fields}


def _fields(kind: type[Input]) -> list[str]:
    """Those that its constructor takes."""
    taken = inspect.signature(kind.__init__).parameters
    return [field.name for field in dataclasses.fields(kind) if field.name in taken]


def _layout(part: Any, indent: str = "") -> str:
    """JSON with a line for each field, however long its array."""
    if isinstance(part, list) and any(isinstance(each, dict) for each in part):
        return f"[{', '.join(_layout(each, indent) for each in part)}]"
    if not isinstance(part, dict):
        return json.dumps(part, allow_nan=False)
    inner = f"{indent}  "
    lines = ",\n".join(f'{inner}"{name}": {_layout(value, inner)}' for name, value in part.items())
    return f"{{\n{lines}\n{indent}}}"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"{quoted(name)} is given twice")
        fields[name] = value
    return fields


def _parts(document: Any) -> tuple:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it is not a saved model, which has "format": "{FORMAT}"')
    version: Any = document.get("version")
    if type(version) not in (int, float) or not version >= 1:
        raise ValueError(f"its version is {quoted(version)}, which is not a version number")
    if version > VERSION:
        raise ValueError(f"it has version {version}, and this jaxfd reads {VERSION}: upgrade jaxfd")
    optional = dict.fromkeys(["date", "underlying", "fit"])
    fields_of("the file", optional | document, ["format", "version", *optional, "model", "market"])
    return (
        decoded("model", document["model"], MODEL_TYPES),
        decoded("market", document["market"], _MARKETS),
        _moment(document.get("date")),
        _ticker(document.get("underlying")),
        document.get("fit"),
    )


def fields_of(place: str, given: Any, expected: list[str]) -> dict[str, Any]:
    """`given`, checked. A default for a lost or misspelt field would price wrongly with no sign."""
    if not isinstance(given, dict):
        raise ValueError(f"{place} must have the fields {listed(expected)}")
    if absent := [name for name in expected if name not in given]:
        raise ValueError(f"{place} lacks {listed(absent)}")
    if unknown := [quoted(name) for name in given if name not in expected]:
        raise ValueError(f"{place} has the unknown field {listed(unknown)}")
    return given


def decoded(place: str, part: Any, types: dict[str, type[Input]]) -> Any:
    name = part.get("type") if isinstance(part, dict) else None
    if not isinstance(name, str) or name not in types:
        raise ValueError(
            f"{place} has the type {quoted(name)}; this jaxfd knows {listed(list(types))}"
        )
    fields = [x for x in _fields(types[name]) if x in part or x not in _OPTIONAL]
    fields_of(place, part, ["type", *fields])
    return types[name](**{field: _value(f"{place}.{field}", part[field]) for field in fields})


def _value(place: str, part: Any) -> Any:
    if isinstance(part, dict):
        return decoded(place, part, MODEL_TYPES if place.startswith("model") else _MARKET_TYPES)
    if isinstance(part, list) and any(isinstance(each, dict) for each in part):
        if not place.endswith((".models", ".markets")):
            return [decoded(place, each, {"ZeroCurve": ZeroCurve}) for each in part]
        kinds = MODEL_TYPES if place.endswith(".models") else _MARKETS
        return [decoded(f"{place}[{k}]", each, kinds) for k, each in enumerate(part)]
    return part if part is None or place.endswith(".escrowed") else numbers(place, part)


def numbers(place: str, part: Any) -> np.ndarray:
    for item in np.array(part, object).flat:
        if type(item) not in (int, float):
            raise ValueError(f"{place} must be numbers in rows of one length, got {item!r:.60}")
    return np.array(part, float)
