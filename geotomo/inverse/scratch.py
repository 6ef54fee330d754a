"""Arrays in a temporary file, read back a piece at a time."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO

import dask
import numpy as np

from geotomo.errors import GeotomoError
from geotomo.parallel import current_worker

Piece = tuple[np.ndarray, ...]

_ALIGNMENT = 64


class ScratchFile:
    """The file has no name, so it goes with this object or its process, however that ends."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._folder = _scratch_folder()
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise self._no_room(error) from None
        weakref.finalize(self, _discard, self._file)
        self._layout = [[self._append(array) for array in piece] for piece in pieces]

    def __iter__(self) -> Iterator[Piece]:
        for piece in self._layout:
            yield tuple(self._mapped(*array) for array in piece)

    def _append(self, array: np.ndarray) -> tuple[int, np.dtype, tuple[int, ...]]:
        try:
            self._file.write(bytes(-self._file.tell() % _ALIGNMENT))
            offset = self._file.tell()
            self._file.write(np.ascontiguousarray(array).data)
            self._file.flush()
        except OSError as error:
            raise self._no_room(error) from None
        return offset, array.dtype, array.shape

    def _mapped(self, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        if 0 in shape:
            return np.empty(shape, dtype)
        # Mapping spares a copy, and the pages leave the process again with the array.
        return np.asarray(np.memmap(self._file, dtype, "c", offset, shape))

    def _no_room(self, error: OSError) -> GeotomoError:
        return GeotomoError(
            f"the kernel is too large for memory and cannot be written to {self._folder} "
            f"({error.strerror}); set dask's temporary-directory to a disk with room"
        )


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries again to write what a full disk refused
        file.close()


def _scratch_folder() -> str:
    if worker := current_worker():
        return worker.local_directory
    return dask.config.get("temporary-directory", None) or tempfile.gettempdir()
