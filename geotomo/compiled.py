"""How hot loops are compiled: cached, serial and free of the GIL, so that dask can run them."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache

__all__ = ["compiled", "inner"]

# numba's own version covers these.
_LIBRARIES = {"builtins", "cmath", "llvmlite", "math", "numba", "numpy", "operator", "typing"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function of plain arrays. Division by zero gives inf or NaN, as in numpy.

    The machine code is kept on disk. It is compiled again when the function changes, or any
    function, constant or named tuple that it uses, in whichever file or package.
    """
    return _cached(function)


def inner(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """As `compiled`, for a function that allocates nothing.

    Without reference counting, calls that pass arrays cost a few nanoseconds rather than tens.
    `@inner(fastmath=...)` passes further options to numba.
    """
    if function is None:
        return lambda function: inner(function, **options)
    return _cached(function, _nrt=False, **options)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = njit(nogil=True, error_model="numpy", **options)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as it is
        # numba has no public way to make a cache depend on other files.
        dispatcher._cache = _DependentCache(function)
    return dispatcher


class _DependentCache(FunctionCache):
    """numba's cache, stamped with all that a function uses and not only with its own file."""

    def load_overload(self, *arguments: Any) -> Any:
        # Only now are the functions further down the file defined.
        digest = hashlib.sha256(_file_digest(__file__))
        for part in _ingredients(self._py_func, set()):
            digest.update(part)
        self._cache_file._source_stamp = digest.hexdigest()
        return super().load_overload(*arguments)


def _ingredients(thing: Any, seen: set[int]) -> Iterator[bytes]:
    """The source and the constants that numba would build into code that uses `thing`."""
    if isinstance(thing, np.ndarray):
        yield thing.tobytes()
    elif isinstance(thing, int | float | complex | str | bytes | np.generic | Enum):
        yield repr(thing).encode()
    elif isinstance(thing, tuple):
        for item in thing:
            yield from _ingredients(item, seen)
    elif callable(thing):
        thing = inspect.unwrap(getattr(thing, "py_func", thing))
        if id(thing) in seen or _is_library(getattr(thing, "__module__", None)):
            return
        seen.add(id(thing))
        if isinstance(thing, FunctionType):
            yield _file_digest(thing.__code__.co_filename)
            yield from _ingredients(tuple(_used_by(thing)), seen)
        elif isinstance(thing, type):
            yield from _ingredients(getattr(thing, "_fields", ()), seen)
            yield from _ingredients(tuple(getattr(thing, "__members__", {}).values()), seen)
            yield from _ingredients(tuple(inspect.get_annotations(thing).values()), seen)


def _used_by(function: FunctionType) -> Iterator[Any]:
    names = sorted(_names(function.__code__))
    spaces, visited = [function.__globals__], set()
    for space in spaces:
        for value in (space[name] for name in names if name in space):
            if not isinstance(value, ModuleType):
                yield value
            elif not _is_library(value.__name__) and value not in visited:
                visited.add(value)
                spaces.append(vars(value))
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from function.__defaults__ or ()
    yield from function.__annotations__.values()


def _names(code: CodeType) -> set[str]:
    nested = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*nested)


def _is_library(module: str | None) -> bool:
    return (module or "builtins").partition(".")[0] in _LIBRARIES


def _file_digest(path: str) -> bytes:
    try:
        return _digest_at(path, Path(path).stat().st_mtime_ns)
    except OSError:  # a notebook's cell, whose name is a digest of its text
        return path.encode()


@cache
def _digest_at(path: str, modified: int) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
