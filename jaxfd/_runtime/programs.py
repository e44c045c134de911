"""Compiled programs. Every one is made here, and kept in memory and on disk.

JAX's own cache is a global setting, which a library must leave alone, and it finds a program only
after tracing it, which for a fit or a Greek takes longer than the work itself.
"""

import functools
import pickle
import secrets
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jaxfd import _compat, _sources
from jaxfd._numerics.arrays import under_trace
from jaxfd._runtime import forks, names, store
from jaxfd._runtime.waiting import announced, interruptibly

T = TypeVar("T")

_MOST_IN_MEMORY = 1024


def is_debugging() -> bool:
    """Whether the user has told JAX something that only a call of its own `jit` heeds."""
    return jax.config.jax_disable_jit or jax.config.jax_debug_nans or jax.config.jax_debug_infs


def runs_bare_code() -> bool:
    """Whether a program's compiled code may be called as it is, with nothing of JAX's around it."""
    return not is_debugging() and jax.sharding.get_abstract_mesh().empty


def home_device() -> jax.Device:
    """Where a program runs, unless a device or a mesh is among its arguments."""
    if (chosen := jax.config.jax_default_device) is not None:
        return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen
    alone = jax.default_backend() == "cpu" and jax.process_count() == 1
    return (alone and _compat.inline_device()) or jax.local_devices()[0]


class Kind(NamedTuple):
    """What tells one compilation of a function from another.

    Attributes:
        structure: That of the arguments.
        fixed: Their leaves that are not arrays, each with its position.
        shapes: The shape and dtype of each of the others, and for a random key its generator.
        settings: Those of JAX's that a user may well change between calls.
    """

    structure: Any
    fixed: tuple[tuple[int, Any], ...]
    shapes: tuple[tuple, ...]
    settings: tuple

    @staticmethod
    def of(arguments: tuple) -> tuple["Kind", list[np.ndarray]]:
        """With the arrays, in NumPy, which any device can take."""
        leaves, structure = jax.tree.flatten(arguments)
        fixed, shapes, arrays = [], [], []
        for position, leaf in enumerate(leaves):
            generator = None
            if type(leaf) is not np.ndarray:
                if not isinstance(leaf, np.ndarray | np.generic | jax.Array):
                    fixed.append((position, leaf))
                    continue
                if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
                    generator, leaf = jax.random.key_impl(leaf), jax.random.key_data(leaf)
                leaf = np.asarray(leaf)
            arrays.append(leaf)
            shapes.append((leaf.shape, leaf.dtype, generator))
        config = jax.config
        settings = (
            config.jax_enable_x64,
            config.jax_default_device,
            config.jax_default_matmul_precision,
            config.jax_threefry_partitionable,
        )
        return Kind(structure, tuple(fixed), tuple(shapes), settings), arrays

    def arguments(self, arrays: Sequence[Any]) -> tuple:
        """The inverse of `of`."""
        leaves = [
            array if generator is None else jax.random.wrap_key_data(array, impl=generator)
            for array, (*_, generator) in zip(arrays, self.shapes, strict=True)
        ]
        for position, leaf in self.fixed:
            leaves.insert(position, leaf)
        return self.structure.unflatten(leaves)

    def devices(self) -> list[jax.Device]:
        named = (leaf for _, leaf in self.fixed if isinstance(leaf, Mesh | jax.Device))
        place = next(named, None) or home_device()
        return list(place.devices.flat) if isinstance(place, Mesh) else [place]


class Executable(NamedTuple):
    """Compiled code, from a flat list of arrays to another; and the structure of its results."""

    code: Any
    results: Any

    def write(self, path: Path, with_structure: bool) -> None:
        """Unless another process could not rebuild it."""
        # A structure may hold anything, even a marker known by its identity, and so need not
        # survive pickling. An example of the results is pickled in its place, and tried here.
        example = self.results.unflatten([0] * self.results.num_leaves) if with_structure else None
        if (
            with_structure
            and jax.tree.structure(pickle.loads(pickle.dumps(example))) != self.results
        ):
            return
        if (code := _compat.serialised(self.code)) is not None:
            store.write(path, pickle.dumps((code, example)))

    @staticmethod
    def read(path: Path, devices: list[jax.Device]) -> "Executable | None":
        if (data := store.read(path)) is None:
            return None
        code, example = pickle.loads(data)
        code = _compat.deserialised(code, devices)
        return code and Executable(code, jax.tree.structure(example))


@dataclass
class _Slot:
    """Threads that want the same program at once wait at its lock for one compilation."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    executable: Executable | None = None


@_compat.cleared_with_jax
@functools.lru_cache(_MOST_IN_MEMORY)
def _slot(program: "Program", kind: Hashable) -> _Slot:
    return _Slot()


@dataclass(frozen=True)
class Program(Generic[T]):
    """A function that is compiled once for each kind of argument, in whichever process.

    As with `equinox.filter_jit`, the arrays among its arguments may vary, and all else is fixed at
    compilation. A plain call gives NumPy arrays. Under tracing it is an ordinary `jit`.

    Attributes:
        function: Defined at the top of a module, so that its name says what it is.
        label: What it works out, as the user is told while it compiles.
        one_core: Whether it keeps to one core, because others run beside it or it is small.
        unoptimised: Whether to compile it sooner, at the price of running slower.
        lightly: Whether to optimise it lightly, which suits a single option on a CPU.
    """

    function: Callable[..., T]
    label: str = field(compare=False)
    one_core: bool = False
    unoptimised: bool = False
    lightly: bool = False

    def __call__(self, *arguments: Any) -> T:
        if under_trace(arguments):
            return _jitted(self.function)(*arguments)
        return jax.tree.map(np.asarray, self.launch(*arguments))

    @property
    def _options(self) -> tuple[bool, bool, bool]:
        return self.one_core, self.unoptimised, self.lightly

    def launch(self, *arguments: Any) -> T:
        """Start it on concrete arguments. Only NumPy may read results on the `home_device`."""
        forks.claim_process()
        if is_debugging():
            return _jitted(self.function)(*arguments)
        if not jax.sharding.get_abstract_mesh().empty:
            with jax.set_mesh(None):
                return self.launch(*arguments)
        kind, arrays = Kind.of(arguments)
        code, results = self._in_memory(kind, arrays)
        return results.unflatten(code(*arrays))

    def code(self, *examples: Any) -> Callable[..., list[jax.Array]]:
        """Its bare code for such arguments, from their arrays to those of its results."""
        return self._in_memory(*Kind.of(examples)).code

    def bound(self, *examples: Any) -> Callable[[np.ndarray], T]:
        """As a function of its last argument, an array like the one given, with the rest held.

        It spares a loop the cost of looking through those others at every call.
        """
        *held, _ = examples
        if not runs_bare_code():
            return functools.partial(self, *held)
        forks.claim_process()
        kind, arrays = Kind.of(examples)
        code, results = self._in_memory(kind, arrays)
        return lambda last: results.unflatten(map(np.asarray, code(*arrays[:-1], last)))

    def slot(self, key: Hashable) -> _Slot:
        """Where its code is kept in memory, for a caller with a quicker key than a `Kind`."""
        return _slot(self, key)

    def _in_memory(self, kind: Kind, arrays: list[np.ndarray]) -> Executable:
        if (slot := _slot(self, kind)).executable is None:
            with slot.lock:
                slot.executable = slot.executable or self._executable(kind, arrays)
        return slot.executable

    def _executable(self, kind: Kind, arrays: list[np.ndarray]) -> Executable:
        """From the disk if it is there, and else from the compiler."""
        devices, options = kind.devices(), self._options
        # Processes that share a program must reach it together, so none may skip its compilation.
        shared = len({device.process_index for device in devices}) > 1
        if shared or (folder := store.folder()) is None:
            with announced(self.label, kept=False):
                return self._compiled(*self._lowered(kind, arrays), None)
        parts = self.function, options, kind.structure, kind.fixed
        if name := names.by_description(parts, kind.shapes, devices):
            if found := Executable.read(folder / name, devices):
                return found
            with announced(self.label, kept=True):
                lowered, results = self._lowered(kind, arrays, afresh=True)
                # Tracing may have loaded a module, so the source is looked at afterwards.
                path = folder / name if _sources.is_unchanged() else None
                return self._compiled(lowered, results, path, with_structure=True)
        # Without the arguments that it ignores, a program's text would not say which it reads.
        lowered, results = self._lowered(kind, arrays, afresh=True, keep_unused=True)
        name = names.by_lowering(lowered, options, devices)
        if name and (found := Executable.read(folder / name, devices)):
            return found._replace(results=results)
        with announced(self.label, kept=bool(name)):
            return self._compiled(lowered, results, folder / name if name else None)

    def _lowered(
        self, kind: Kind, arrays: list[np.ndarray], afresh: bool = False, keep_unused: bool = False
    ) -> tuple[Any, Any]:
        """The program as the compiler takes it, and the structure of its results.

        Code that was loaded from JAX's own cache is written out without its kernels, and fails when
        it is next read. So what is to be kept is compiled `afresh`, under a name never used before.
        """
        structures = []

        def flat(*arrays: jax.Array) -> list[jax.Array]:
            results, structure = jax.tree.flatten(self.function(*kind.arguments(arrays)))
            structures.append(structure)
            return results

        flat.__name__ = self.function.__name__ + f"_{secrets.token_hex(6)}" * afresh
        here = next(x for x in kind.devices() if x.process_index == x.client.process_index())
        with jax.default_device(here):
            return jax.jit(flat, keep_unused=keep_unused).lower(*arrays), structures[0]

    def _compiled(
        self, lowered: Any, results: Any, path: Path | None, with_structure: bool = False
    ) -> Executable:
        """It is kept at `path`, if there is one, even after Ctrl-C."""

        def work() -> Executable:
            options = _compat.compiler_options(*self._options)
            executable = Executable(lowered.compile(options), results)
            if path is not None:
                executable.write(path, with_structure)
            return executable

        return interruptibly(work)


@functools.cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    return eqx.filter_jit(function)


def program(
    label: str, one_core: bool = False, unoptimised: bool = False, lightly: bool = False
) -> Callable[[Callable[..., T]], Program[T]]:
    """A decorator that makes a `Program`."""
    return functools.partial(
        Program, label=label, one_core=one_core, unoptimised=unoptimised, lightly=lightly
    )
