"""Arrays in a temporary file, read back a piece at a time."""

import mmap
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

_CACHE_LINE = 64


class ScratchFile:
    """The file has no name, so it goes with this object or its process, however that ends."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._folder = _scratch_folder()
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise self._no_room(error) from None
        weakref.finalize(self, _discard, self._file)
        self._layout = [self._append(piece) for piece in pieces]

    def __iter__(self) -> Iterator[Piece]:
        for start, end, arrays in self._layout:
            # Mapping spares a copy, and the pages leave the process again with the arrays.
            pages = mmap.mmap(
                self._file.fileno(), end - start, access=mmap.ACCESS_COPY, offset=start
            )
            yield tuple(np.ndarray(shape, dtype, pages, at - start) for at, shape, dtype in arrays)

    def _append(self, piece: Piece) -> tuple[int, int, list[tuple[int, tuple[int, ...], np.dtype]]]:
        """Write a piece; give its start and end, and each array's place, shape and type."""
        start, arrays = self._file.tell(), []
        try:
            for array in piece:
                arrays.append((self._file.tell(), array.shape, array.dtype))
                self._file.write(np.ascontiguousarray(array).data)
                self._pad(_CACHE_LINE)
            self._pad(mmap.ALLOCATIONGRANULARITY)
            self._file.flush()
        except OSError as error:
            raise self._no_room(error) from None
        return start, self._file.tell(), arrays

    def _pad(self, multiple: int) -> None:
        self._file.write(bytes(multiple - self._file.tell() % multiple))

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
