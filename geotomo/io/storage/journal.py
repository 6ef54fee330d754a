"""The note that a save keeps in a store while it works, and the clearing up that it allows."""

import json
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from geotomo.errors import GeotomoError
from geotomo.io.storage.metadata import (
    ROOT,
    ZARR_2_KEYS,
    Document,
    Root,
    arrays_of,
    has_lettered_chunks,
    is_array_name,
)
from geotomo.io.storage.places import PARTIAL, Folder, Place
from geotomo.io.storage.views import REQUESTS_AT_ONCE

JOURNAL = ".geotomo-saving"

# Around a commit, the arrays' own metadata disagrees with the root. Readers that go by the former,
# as `to_zarr(mode="a")` does, list the group first, and fail on this member with its words.
BARRIER = ".geotomo-committing"
_BARRIER_DOCUMENT = {
    "node_type": "array",
    "zarr_format": "a save by geotomo has not ended here; if it was interrupted, mend the store "
    "with gt.open(store).tomo.save(store, overwrite=True)",
}

_CHUNK = re.compile(r"(c|\d+)([./]\d+)*")
_HALF_WRITTEN = re.compile(rf".*\.[0-9a-f]{{32}}{re.escape(PARTIAL)}")


@dataclass(frozen=True)
class Journal:
    """Which save may write, and in which arrays' folders files may be left over.

    Nothing outside those folders is ever deleted, and within them only Zarr's own files.
    """

    folder: Folder
    save: str | None
    arrays: frozenset[str]

    @classmethod
    def found_in(cls, folder: Folder) -> "Journal | None":
        return cls.parse(folder, folder.read(JOURNAL))

    @classmethod
    def parse(cls, folder: Folder, content: bytes | None) -> "Journal | None":
        if content is None:
            return None
        try:
            note = json.loads(content)
            return cls(folder, note["save"], frozenset(filter(is_array_name, note["arrays"])))
        except (ValueError, LookupError, TypeError):
            return cls(folder, None, frozenset())

    @property
    def content(self) -> bytes:
        return json.dumps({"save": self.save, "arrays": sorted(self.arrays)}).encode()

    def write_over(self, expected: bytes | None) -> None:
        if not self.folder.write_if(JOURNAL, self.content, expected):
            raise overtaken_error(self.folder)

    def raise_barrier(self) -> None:
        self.folder.write(f"{BARRIER}/{ROOT}", json.dumps(_BARRIER_DOCUMENT).encode())

    def lower_barrier(self) -> None:
        self.folder.delete(f"{BARRIER}/{ROOT}")
        self.folder.prune(BARRIER)

    def confirm(self) -> None:
        """Stop unless this save is still the one that may write."""
        if (found := Journal.found_in(self.folder)) is None or found.save != self.save:
            raise GeotomoError(
                f"saving to {self.folder.shown} stopped: another save took its place, or a dask "
                "worker does not see the same storage"
            )

    def write_chunk(self, key: str, content: bytes) -> None:
        # Tasks of a failed save may run on, and must not write over the next one's chunks.
        self.confirm()
        self.folder.write(key, content)

    def sweep(self, root: Root | None) -> None:
        """Delete the files that are no part of the store that `root` describes."""
        live = arrays_of(self.folder, root)
        keys = self.folder.keys()
        leftovers = [key for key in keys if self._is_leftover(key, root, live)]
        for start in range(0, len(leftovers), 4 * REQUESTS_AT_ONCE):
            self.confirm()
            for_each(self.folder.delete, leftovers[start : start + 4 * REQUESTS_AT_ONCE])
        for name in self.arrays:
            self.folder.prune(name)

    def close(self) -> None:
        self.confirm()
        self.lower_barrier()
        self.folder.delete(JOURNAL)

    def _is_leftover(self, key: str, root: Root | None, live: dict[str, Document]) -> bool:
        name, _, file = key.partition("/")
        in_zarr_3 = root is not None and root.zarr_format == 3
        if not file:
            half_written = name.startswith((ROOT, JOURNAL)) and _HALF_WRITTEN.fullmatch(name)
            return bool(half_written) or (in_zarr_3 and name in ZARR_2_KEYS)
        if name == BARRIER:
            return file != ROOT
        if name not in self.arrays:
            return False
        if _CHUNK.fullmatch(file):
            return name not in live or file.startswith("c") != has_lettered_chunks(live[name])
        if file in (ROOT, *ZARR_2_KEYS):
            return name not in live or (file == ROOT) != in_zarr_3
        return bool(_HALF_WRITTEN.fullmatch(file))


def overtaken_error(folder: Folder) -> GeotomoError:
    return GeotomoError(f"saving to {folder.shown} stopped: another save took its place")


def was_interrupted(place: Place) -> bool:
    """Whether a save began there and has not ended."""
    return place.read(JOURNAL) is not None


def is_vacant(place: Place) -> bool:
    """Whether a place without a store holds nothing, or only what a first save left."""
    if place.is_file():
        return False
    names = [name for name in place.names() if not _is_journal_draft(name)]
    return not names or JOURNAL in names


def for_each(action: Callable[[Any], None], items: Iterable[Any]) -> None:
    """Act on all at once; a server takes long to answer, but answers many."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as threads:
        list(threads.map(action, items))


def _is_journal_draft(name: str) -> bool:
    return name.startswith(JOURNAL) and bool(_HALF_WRITTEN.fullmatch(name))
