"""Work that is split among several programs, so that each can be shared with other work.

What passes between them stays on the device as flat lists of arrays. Looking through a pytree at
each call would take longer than a small program takes to run.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxfd import _compat
from jaxfd._runtime import forks
from jaxfd._runtime.programs import Executable, Kind, Program

_MOST_REMEMBERED = 4096


@dataclass(eq=False)
class _Form:
    """There is one for each `Kind`, so that it can be told by its identity."""

    kind: Kind


_form = _compat.cleared_with_jax(functools.lru_cache(_MOST_REMEMBERED)(_Form))


class Packed(NamedTuple):
    """A pytree, as its arrays and all the rest."""

    form: _Form
    arrays: list[Any]

    @staticmethod
    def of(tree: Any) -> "Packed":
        kind, arrays = Kind.of((tree,))
        return Packed(_form(kind), arrays)

    def unpacked(self) -> Any:
        """The pytree, in NumPy."""
        return self.form.kind.arguments([np.asarray(x) for x in self.arrays])[0]


def run_stage(program: Program, *arguments: Packed) -> list[Packed]:
    """Each element of the tuple that `program` gives."""
    forks.claim_process()
    slot = program.slot(tuple(x.form for x in arguments))
    if slot.executable is None:
        examples = [x.unpacked() for x in arguments]
        found = [Packed.of(x) for x in program.launch(*examples)]
        results = [(x.form, len(x.arrays)) for x in found]
        slot.executable = Executable(program.code(*examples), results)
        return found
    code, results = slot.executable
    arrays, found, start = code(*[x for each in arguments for x in each.arrays]), [], 0
    for form, count in results:
        found.append(Packed(form, arrays[start : (start := start + count)]))
    return found
