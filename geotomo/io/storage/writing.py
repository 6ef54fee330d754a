"""Putting a dataset in a store's place, so that at every moment one or the other is whole.

Object stores cannot rename, and a local folder takes two renames to replace. But one file is
replaced at a stroke anywhere, and a store's root `zarr.json` describes all of its arrays. Zarr has
two spellings of a chunk's key, so the new chunks can lie beside the old until that file changes:

1. write the journal, and clear up after any save that was interrupted;
2. write the new chunks, in the spelling that each old array does not use;
3. raise the barrier against readers that do not go by the root, and write the root: the commit;
4. write each array's own `zarr.json`, and delete the old chunks, the barrier and the journal.

On S3 the journal and the root are written only if they still hold what this save last saw.
"""

import json
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from geotomo.errors import GeotomoError, listing, warn
from geotomo.io.storage.archives import Archive
from geotomo.io.storage.encoding import encoding_of
from geotomo.io.storage.handles import protect_readers
from geotomo.io.storage.journal import JOURNAL, Journal, for_each, is_vacant, overtaken_error
from geotomo.io.storage.metadata import (
    NO_ROOT,
    ROOT,
    SAVE_ATTRIBUTE,
    ZARR_2_KEYS,
    Document,
    Root,
    arrays_of,
    check_format,
    chunk_keys,
    drop_consolidated,
    has_lettered_chunks,
    read_root,
)
from geotomo.io.storage.places import Folder, LocalFolder, Place, StoreObject
from geotomo.io.storage.views import Draft, new_save
from geotomo.parallel import runs_in_this_process

# Called once all values are written, to stop the save if they cannot be trusted.
Check = Callable[[], None]


def store_to_replace(place: Place, overwrite: bool) -> Root | None:
    """The root of the store that a save would replace, if any; refuse what it may not."""
    place.check_writable()
    if (root := read_root(place)) is None:
        if is_vacant(place):
            return None
        raise _not_a_store(place)
    if not overwrite:
        raise GeotomoError(f"{place.shown} exists; choose another name, or give overwrite=True")
    check_format(root.attributes, place.shown)
    if isinstance(place, StoreObject) and not place.store.supports_deletes:
        raise GeotomoError(f"{place.shown} cannot delete, so what it holds cannot be replaced")
    if isinstance(place, Archive):
        own = {ROOT, *ZARR_2_KEYS, *arrays_of(place, root)}
        if others := [name for name in place.names() if name not in own]:
            raise GeotomoError(
                f"{place.shown} holds {listing(others)} besides a store, so it is left alone"
            )
    return root


def write_store(data: xr.Dataset, place: Folder | Archive, overwrite: bool, check: Check) -> None:
    """Write a dataset that `storable` has prepared."""
    if isinstance(place, Archive):
        _write_archive(data, place, overwrite, check)
    elif isinstance(place, StoreObject) and not (
        place.store.supports_deletes and place.store.supports_consolidated_metadata
    ):
        _write_copy(data, place, overwrite, check)
    else:
        if isinstance(place, LocalFolder) and place.is_file():
            raise _not_a_store(place)
        with place.held():
            _write_in_place(data, place, store_to_replace(place, overwrite), check)


def _not_a_store(place: Place) -> GeotomoError:
    return GeotomoError(f"{place.shown} exists and is not a Zarr store, so it is left alone")


def _write_archive(data: xr.Dataset, archive: Archive, overwrite: bool, check: Check) -> None:
    old = store_to_replace(archive, overwrite)
    with archive.workshop() as folder:
        built = LocalFolder(folder / "store", f"a temporary folder for {archive.shown}")
        _write_in_place(data, built, None, check)
        if not overwrite and archive.exists():
            raise GeotomoError(f"{archive.shown} was made meanwhile, so it is left alone")
        with protect_readers(archive, old, arrays_of(archive, old)):
            archive.replace_with(built)


def _write_copy(data: xr.Dataset, target: StoreObject, overwrite: bool, check: Check) -> None:
    """For stores that are written once, or that keep transactions of their own."""
    old = store_to_replace(target, overwrite)
    old_arrays = arrays_of(target, old)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        built = LocalFolder(Path(folder), f"a temporary folder for {target.shown}")
        _write_in_place(data, built, None, check)
        if not target.consolidates and (root := read_root(built)):
            built.write(ROOT, drop_consolidated(root).files[ROOT])
        with protect_readers(target, old, old_arrays):
            for key in reversed(_parents_first(target.keys() if old_arrays else [])):
                if key.partition("/")[0] in old_arrays:
                    target.delete(key)
            for key in _parents_first(built.keys()):
                target.write(key, built.read(key) or b"")


def _parents_first(keys: list[str]) -> list[str]:
    """A store with transactions may know a chunk only while it knows its array."""
    return sorted(keys, key=lambda key: (key != ROOT, not key.endswith(ROOT)))


def _write_in_place(data: xr.Dataset, folder: Folder, old: Root | None, check: Check) -> None:
    old_arrays = arrays_of(folder, old)
    journal, expected = _begin(folder, old, old_arrays, {str(name) for name in data.variables})
    with ExitStack() as commit:
        try:
            new = _draft(data, journal, old_arrays)
            check()
            commit.enter_context(protect_readers(folder, old, old_arrays))
            journal.raise_barrier()
            _check_ready(journal, old, new)
        except BaseException:
            _abandon(journal, old)
            raise
        # If this raises, it may yet have reached the server, so the new chunks must stay.
        if not folder.write_if(ROOT, new.files[ROOT], expected):
            _abandon(journal, old)
            raise overtaken_error(folder)
    try:
        for_each(lambda file: folder.write(*file), _array_files(new).items())
        journal.sweep(new)
        journal.close()
    except Exception as error:
        warn(
            f"{folder.shown} is saved, but not cleared up ({error}); until it is saved again, "
            "read it only through its consolidated metadata, as gt.open and xr.open_zarr do"
        )


def _begin(
    folder: Folder, old: Root | None, old_arrays: dict[str, Document], names: set[str]
) -> tuple[Journal, bytes | None]:
    """This save's journal, and what the root must still hold at the commit."""
    found = folder.read(JOURNAL)
    earlier = Journal.parse(folder, found)
    known = {*old_arrays, *(earlier.arrays if earlier else ())}
    _check_names(folder, names, known)
    journal = Journal(folder, new_save(), frozenset(names | known))
    try:
        journal.write_over(found)
    except OSError:
        if earlier is None:
            raise
        _recover(earlier, old)  # its leftovers may be what fills the disk
        journal.write_over(found)
    expected = folder.read(ROOT) if folder.conditional else None
    _check_unchanged(folder, old)
    if earlier and folder.conditional:
        # The earlier save may be alive, with its commit on the way. That must fail before its
        # chunks are deleted, so the root gets another ETag.
        claimed = (expected or NO_ROOT) + b" "
        if not folder.write_if(ROOT, claimed, expected):
            raise overtaken_error(folder)
        expected = claimed
    if earlier:
        _recover(journal, old)
    return journal, expected


def _check_names(folder: Folder, names: set[str], known: set[str]) -> None:
    """Refuse variables whose files would land on something else."""
    keys = folder.keys()
    if taken := (names - known) & {key.partition("/")[0] for key in keys}:
        raise GeotomoError(
            f"{listing(sorted(taken))} in {folder.shown} is no part of the store, and is in the "
            "way of the variable of that name; move it"
        )
    respelled = {name.casefold() for name in known - names} & {name.casefold() for name in names}
    if respelled and folder.read(ROOT.upper()) is not None:
        raise GeotomoError(
            f"{folder.shown} has {listing(sorted(respelled))} in another letter case, which its "
            "file system cannot tell apart; save under another name"
        )


def _draft(data: xr.Dataset, journal: Journal, old_arrays: dict[str, Document]) -> Root:
    """Write all the chunks, and return the root that would make them the store."""
    assert journal.save is not None
    draft = Draft(journal.save, journal.write_chunk)
    encoding = {
        name: encoding_of(variable, not has_lettered_chunks(old_arrays.get(str(name), {})))
        for name, variable in data.variables.items()
    }
    try:
        data.to_zarr(
            draft,
            mode="w",
            zarr_format=3,
            encoding=encoding,
            consolidated=False,
            write_empty_chunks=True,
            chunkmanager_store_kwargs=None if journal.folder.shared else {"scheduler": "threads"},
        )
    finally:
        draft.stop()
    root = json.loads(draft.documents[ROOT])
    root["attributes"][SAVE_ATTRIBUTE] = journal.save
    root["consolidated_metadata"] = {
        "kind": "inline",
        "must_understand": False,
        "metadata": {name: json.loads(draft.documents[f"{name}/{ROOT}"]) for name in encoding},
    }
    return Root({ROOT: json.dumps(root).encode()})


def _check_ready(journal: Journal, old: Root | None, new: Root) -> None:
    folder = journal.folder
    present = {*folder.keys()}
    journal.confirm()
    for name, array in arrays_of(folder, new).items():
        if missing := [key for key in chunk_keys(name, array) if key not in present]:
            raise GeotomoError(
                f"saving to {folder.shown} stopped: {listing(missing, 3)} did not arrive; do "
                "all dask workers see the same storage?"
            )
    _check_unchanged(folder, old)


def _check_unchanged(folder: Folder, old: Root | None) -> None:
    if read_root(folder) != old:
        raise GeotomoError(f"saving to {folder.shown} stopped: something else changed the store")


def _abandon(journal: Journal, old: Root | None) -> None:
    """Take back the chunks of a save that failed before its commit."""
    folder = journal.folder
    with suppress(Exception):
        if Journal.found_in(folder) in (None, journal):
            journal.lower_barrier()
        journal.confirm()
        _check_unchanged(folder, old)
        journal.sweep(old)
        if (folder.read(ROOT) or b"").rstrip() == NO_ROOT:
            folder.delete(ROOT)
        if runs_in_this_process():
            journal.close()
        else:
            # A worker may be in the middle of a write, which the next save must know to be ours.
            replace(journal, save=None).write_over(journal.content)


def _recover(journal: Journal, root: Root | None) -> None:
    """Finish the clearing up of a save that was interrupted, before or after its commit."""
    if root is not None and root.save is not None:
        for key, content in _array_files(root).items():
            if journal.folder.read(key) != content:
                journal.folder.write(key, content)
    journal.sweep(root)


def _array_files(root: Root) -> dict[str, bytes]:
    arrays = root.consolidated or {}
    return {f"{name}/{ROOT}": json.dumps(array).encode() for name, array in arrays.items()}
