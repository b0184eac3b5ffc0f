"""The one place where numba's options are set.

`kernel` marks a function that Python calls; `inner` and `inline` mark those that only kernels call.
None of them may allocate: the caller owns every array. In return there are no reference counts,
so named tuples of arrays are free to pass to an `inline` function. Keep changing scalars in a
`record`. Arithmetic is strict IEEE, the same on every machine. No index is checked unless
NUMBA_BOUNDSCHECK=1, which has a cache of its own.
"""

import contextlib
import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from operator import itemgetter
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import overload

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_COMPILING = not numba.config.DISABLE_JIT
_OWN_SOURCE = Path(__file__).read_bytes() if Path(__file__).is_file() else b""

# Read when a function is defined, so that a later edit cannot label old code as new.
_source_digests: dict[Callable[..., Any], bytes] = {}
_announced = False


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a kernel, which is then optimised and assembled whole."""

    # With no machine code, there is nowhere to note its Python environment, which it never uses.
    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _UnfinishedCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _library: None, *rest: Any) -> None:
        super().__init__(typing, target, _Unfinished(target.codegen(), "inner"), *rest)


_FOR_KERNELS = {"no_cpython_wrapper": True, "pipeline_class": _UnfinishedCompiler}


def kernel(function: F) -> F:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    compiled = _compile(function)
    if compiled is not function:
        compiled._cache = _KernelCache(function)
    return cast(F, compiled)


def inner(function: F) -> F:
    """A function that only kernels may call. It is cached as part of them."""
    return cast(F, _for_kernels(_compile(function, **_FOR_KERNELS)))


def inline(function: F) -> F:
    """An `inner` function that is always merged into its caller: for per-bit steps."""
    return cast(F, _for_kernels(_compile(function, **_FOR_KERNELS, forceinline=True)))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, which emits LLVM code, with edits to it noticed by the cache."""
    _note_source(definition)
    compiled = numba_intrinsic(prefer_literal=True)(definition)
    compiled.py_func = definition
    return cast(Callable[..., Any], compiled)


def record(**fields: int | float) -> Any:
    """Named 64-bit scalars that Python and kernels both read and change as attributes."""
    kinds = ((name, "f8" if isinstance(value, float) else "i8") for name, value in fields.items())
    return np.array([tuple(fields.values())], record_type(tuple(kinds)))[0]


@cache
def record_type(kinds: tuple[tuple[str, str], ...]) -> np.dtype[np.void]:
    """Like `np.record`, whose attributes take thirty times as long to read."""

    def field(name: str) -> property:
        return property(itemgetter(name), lambda self, value: self.__setitem__(name, value))

    scalar = type("Record", (np.void,), {name: field(name) for name, _ in kinds})
    return np.dtype((scalar, np.dtype(list(kinds), align=True)))


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    _note_source(function)

    # Left alone, numba compiles a callee again for each constant that is passed to it.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, named: resolve(
        tuple(map(numba.types.unliteral, args)), named
    )
    return compiled


def _note_source(function: Callable[..., Any]) -> None:
    with contextlib.suppress(OSError):
        source = Path(function.__code__.co_filename).read_bytes()
        _source_digests[function] = hashlib.sha256(source).digest()


def _for_kernels(compiled: Any) -> Any:
    """Make a call from Python an error: without a wrapper, which is slow to build, it crashes."""

    def refuse(*args: Any, **named: Any) -> None:
        raise TypeError(f"only a kernel can call {compiled.__name__}")

    def add_overload(result: Any) -> None:
        compiled.overloads[tuple(result.signature.args)] = result

    if hasattr(compiled, "py_func"):
        compiled._compile_for_args, compiled.add_overload = refuse, add_overload
    return compiled


def _ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """The sources and constants that end up in a function's machine code."""
    if function in seen:
        return
    seen.add(function)
    yield _source_digests.get(function, function.__code__.co_code)
    names = function.__code__.co_names
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = set()
    for value in used:
        if isinstance(value, ModuleType):
            if value not in modules and value is not np:
                modules.add(value)
                used.extend(vars(value)[name] for name in names if name in vars(value))
        elif isinstance(callee := getattr(value, "py_func", value), FunctionType):
            yield from _ingredients(callee, seen)
        elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
            yield pickle.dumps(value)


class _KernelCache(NullCache):  # type: ignore[misc]
    """Numba's disk cache, keyed on all that a kernel calls, and never a reason to fail."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _disk(self) -> Any:
        # Numba tries NUMBA_CACHE_DIR, then __pycache__, then the user's cache folder.
        try:
            disk = FunctionCache(self._function)
        except (RuntimeError, OSError):
            return NullCache()
        ingredients = b"".join(_ingredients(self._function, set()))
        self._digest = hashlib.sha256(_OWN_SOURCE + ingredients).hexdigest()[:16]
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        python = disk._impl.filename_base.rpartition(".")[2]
        self._family = f"{name}.{python}.{'checked' if numba.config.BOUNDSCHECK else 'fast'}"
        disk._cache_file = IndexDataCacheFile(
            disk.cache_path, f"{self._family}.{self._digest}", self._digest
        )
        return disk

    def load_overload(self, signature: Any, context: Any) -> Any:
        global _announced  # Numba holds its compiler lock around this call.
        try:
            # Numba's public method first imports all that compiling needs, for half a second.
            load = getattr(self._disk, "_load_overload", self._disk.load_overload)
            loaded = load(signature, context)
        except (OSError, EOFError, ImportError, pickle.UnpicklingError):
            loaded = None
            with contextlib.suppress(OSError):
                self._disk.flush()
        if loaded is None and not _announced:
            _announced = True
            logging.getLogger("imgarch").info("compiling kernels that are not cached yet")
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._disk.cache_path is None:
            return
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            self._disk.save_overload(signature, compiled)
            for path in Path(self._disk.cache_path).glob(f"{self._family}.*.nb[ic]"):
                if self._digest not in path.name:
                    path.unlink()


@numba_intrinsic  # type: ignore[untyped-decorator]
def _prefetch_instruction(typing: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        view = context.make_array(array)(context, builder, args[0])
        indices = cgutils.unpack_tuple(builder, args[1])
        element = cgutils.get_item_pointer(context, builder, array, view, indices)
        word, pointer = cgutils.int32_t, cgutils.voidptr_t
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, every_cache, data = word(0), word(3), word(1)
        builder.call(hint, [builder.bitcast(element, pointer), for_reading, every_cache, data])

    return numba.void(array, index), build


@inline
def prefetch(array: Any, index: tuple[int, ...]) -> None:
    """Start loading an element that a kernel will soon read. The index may be out of range."""
    if _COMPILING:
        _prefetch_instruction(array, index)


def by_type(choose: Callable[..., Callable[..., Any]]) -> Callable[[F], F]:
    """Let kernels call a plain function, and settle what it does while they are compiled.

    `choose` gets numba's types of the arguments, and gives a function to merge into the caller.
    The plain function must name whatever that calls, so that the cache knows of it.
    """

    def register(function: F) -> F:
        options = {**_OPTIONS, **_FOR_KERNELS, "forceinline": True}
        overload(function, jit_options=options, strict=False)(choose)
        return function

    return register
