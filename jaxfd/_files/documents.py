"""JSON as one table, wherever in the document its rows are.

A row is an object in a list or a map. It takes on the known fields of the objects around it, and
what the keys that lead to it say: a kind, an expiry, a strike or a symbol.
"""

import json
import operator
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from jaxfd._files import limits
from jaxfd._files.errors import InputError, Notes, listed, quoted
from jaxfd._files.keywords import KINDS
from jaxfd._files.names import HeaderScore, Vocabulary
from jaxfd._files.stamps import parse_stamp
from jaxfd._inputs.spellings import words

Fields = dict[str, Any]

# Around a list of options, these are the underlying's.
_PRICES = Vocabulary("book").spellings
_PRICE_NAMES = {name for role in ("bid", "ask", "mark", "last") for name in _PRICES[role]}
_SPACE = re.compile(r"\s*")


class _Row(NamedTuple):
    own: Fields
    outer: Fields
    # The keys that lead to it, other than those that are data.
    path: tuple[str, ...]


def records(text: str, score: HeaderScore, notes: Notes) -> list[Fields]:
    """The rows of a JSON document, or of several in a row, as in JSON Lines."""
    limits.check(len(text), limits.DOCUMENT_BYTES, "characters of JSON")
    try:
        rows = _Walk(score).rows(list(_documents(text)), {}, ())
    except (json.JSONDecodeError, RecursionError, OverflowError, ValueError) as error:
        raise InputError(f"the JSON cannot be read: {error}") from None
    names: dict[tuple[str, ...], set[str]] = {}
    for row in rows:
        names.setdefault(row.path, set()).update(row.own)
    scores = {path: score(list(found)) for path, found in names.items()}
    kept = {path for path in scores if 2 * scores[path] >= max(scores.values())}
    if skipped := [quoted(".".join(path)) for path in scores if path not in kept]:
        notes.add(f"parts of the JSON skipped for having few known fields: {listed(skipped, 5)}")
    return [
        row.own | {name: x for name, x in row.outer.items() if name not in row.own}
        for row in rows
        if row.path in kept
    ]


def _documents(text: str) -> Iterator[Any]:
    decoder, position = json.JSONDecoder(), 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        document, position = decoder.raw_decode(text, position)
        yield document


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict | list) for item in value)


@lru_cache(maxsize=4096)
def _said_by(key: str) -> Fields:
    """What a key says of the rows under it."""
    first = "".join(words(key)[:1])
    if first in KINDS and not re.search(r"\d", key):
        return {"kind key": KINDS[first]}
    if re.fullmatch(r"\d{1,7}(\.\d+)?", key):
        return {"strike key": key}
    if re.search(r"\d[-_ ]?[CP]\b|\d[CP]\d", key):
        return {"symbol key": key}
    day = re.sub(r"^([^:\sT]+):\d+$", r"\1", key)
    if re.match(r"\d+[DWMY]$", day) or any(parse_stamp(day, order) for order in (True, False)):
        return {"expiry key": day}
    return {"underlying key": key} if re.fullmatch(r"[$^_]?[A-Z][A-Z.\d]*", key) else {}


class _Walk:
    def __init__(self, score: HeaderScore) -> None:
        self.score = score

    def rows(self, node: Any, outer: Fields, path: tuple[str, ...]) -> list[_Row]:
        if isinstance(node, list):
            return [row for item in node for row in self.rows(item, outer, path)]
        if not isinstance(node, dict):
            return []
        if not any(isinstance(value, dict | list) for value in node.values()):
            return [_Row(node, outer, path)]
        node = self._by_rows(node)
        own, children = self._parts(node)
        around, below = outer | self._handed_down(own), []
        numbered = list(children) == [str(k) for k in range(len(children))]
        for key, child in filter(operator.itemgetter(1), children.items()):
            said = {} if numbered else _said_by(key)
            below += self.rows(child, around | said, path if said or numbered else (*path, key))
        # An option can hold a list too, such as of what it delivers.
        weights = (self.score(list(row.own)) for row in below[: limits.COLUMNS])
        if below and sum(x for x in weights if x > 1) >= (known := self.score(list(own))) * (
            known > 1
        ):
            return below
        return [_Row(own | children, outer, path)] if own else below

    def _by_rows(self, node: Fields) -> Fields:
        """An object that holds a table by its columns, with a list of rows in their place."""
        names, data = node.get("columns"), node.get("data")
        if isinstance(names, list) and _holds_objects(data):
            rows = [dict(zip(map(str, names), row, strict=True)) for row in data or ()]
            return {"data": rows}
        columns = {
            name: dict(enumerate(value)) if isinstance(value, list) else value
            for name, value in node.items()
            if isinstance(value, dict | list) and value
        }
        first, *others = columns.values() or [{}]
        rest = {name: value for name, value in node.items() if name not in columns}
        if (
            any(column.keys() != first.keys() for column in others)
            or any(isinstance(x, dict) for column in columns.values() for x in column.values())
            or self.score(list(columns)) <= max(1, self.score([*map(str, first), *rest]))
        ):
            return node
        return rest | {"rows": [{name: x[k] for name, x in columns.items()} for k in first]}

    def _parts(self, node: Fields) -> tuple[Fields, Fields]:
        """An object's fields, with those of the plain objects in it; and what may hold rows."""
        own = {k: x for k, x in node.items() if not (isinstance(x, dict) or _holds_objects(x))}
        children = {k: x for k, x in node.items() if k not in own}
        shapes = {tuple(x) if isinstance(x, dict) else None for x in children.values()}
        if not own and len(children) > 1 and len(shapes) == 1:
            return own, children
        for key, child in list(children.items()):
            if isinstance(child, dict) and not _said_by(key):
                inner, deeper = self._parts(child)
                if not deeper:
                    del children[key]
                    own |= {self._name(key, name, own): value for name, value in inner.items()}
        return own, children

    def _name(self, key: str, name: str, taken: Fields) -> str:
        """What to call the field `name` of the plain object under `key`."""
        whole = f"{key} {name}"
        if self.score([whole]) or "underlying" in words(key):
            return whole
        if name in ("raw", "value", "price") and self.score([key]):
            return key
        return name if len(name) > 2 and name not in taken else whole

    def _handed_down(self, own: Fields) -> Fields:
        named = {
            f"underlying {name}" if "".join(words(name)) in _PRICE_NAMES else name: value
            for name, value in own.items()
            if not isinstance(value, list)
        }
        return {name: value for name, value in named.items() if self.score([name])}
