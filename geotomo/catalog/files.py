"""The files of a data set: found on disk or downloaded, and always held to their checksums."""

import hashlib
import os
import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from geotomo.catalog.entries import Entry
from geotomo.catalog.places import Place, hushed
from geotomo.errors import GeotomoError, listing
from geotomo.io.reading import read
from geotomo.progress import progress

_FILE_HINTS = ("stations", "sources", "receivers", "control")


class File(NamedTuple):
    """A file's name in the data set's folder, its SHA-256, and its path below the entry's URL."""

    name: str
    sha256: str
    path: str

    def is_in(self, folder: Path) -> bool:
        """Whether the folder holds this very file."""
        if not (folder / self.name).is_file():
            return False
        with (folder / self.name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256


def read_files(entry: Entry, download: bool, hints: dict[str, Any]) -> xr.Dataset:
    """The data set as `gt.read` gives it. The entry's hints can name its own files only."""
    files = _files(entry)
    stated = entry.values.get("hints", {})
    main = _matching(entry.values.get("read", "*"), files, "read")
    others = {
        key: _matching(value, files, key)
        for key, value in stated.items()
        if key in _FILE_HINTS and not _is_positions(value)
    }
    folder = local_folder(entry, download)
    for key, names in others.items():
        paths = [folder / name for name in names]
        stated = stated | {key: paths if len(paths) > 1 else paths[0]}
    return read([folder / name for name in main], **stated | hints)


def local_folder(entry: Entry, download: bool) -> Path:
    """A folder that holds all the entry's files: in `GEOTOMO_DATA`, or else in the cache."""
    files = _files(entry)
    place = entry.place
    mirror = _mirror(entry)
    if mirror and _holds_all(mirror, files):
        if wrong := [file.name for file in files if not file.is_in(mirror)]:
            raise GeotomoError(
                f"the SHA-256 of {listing(wrong)} in {mirror} is not the catalog's; "
                "restore the file, or move it away"
            )
        return mirror
    cache = _cache(files)
    missing = [file for file in files if not file.is_in(cache)]
    if not missing:
        return cache
    names = listing(file.name for file in missing)
    by_hand = f"put {names} in $GEOTOMO_DATA/{_folder(entry)}"
    if place is None:
        raise GeotomoError(f"these data have no address to download from; {by_hand}")
    if not download and place.scheme:
        raise GeotomoError(f"the data are not on disk; give download=True, or {by_hand}")
    with progress(f"fetching {entry.name}", len(missing)) as advance:
        for file in missing:
            _retrieve(file, place.child(file.path), cache)
            advance()
    return cache


def is_on_disk(entry: Entry) -> bool:
    """Whether the files are at hand, without reading them."""
    files = _files(entry)
    place = entry.place
    if place and not place.scheme:
        return all(Path(place.child(file.path).location).is_file() for file in files)
    return any(folder and _holds_all(folder, files) for folder in (_mirror(entry), _cache(files)))


def _retrieve(file: File, place: Place, cache: Path) -> None:
    import pooch

    def download(url: str, path: str, _: object) -> None:
        with open(path, "wb") as target:
            place.copy_to(target)

    target = cache / file.name
    try:
        with hushed():
            pooch.retrieve(
                str(place), f"sha256:{file.sha256}", target.name, target.parent, downloader=download
            )
    except GeotomoError:
        raise
    except ValueError:
        raise GeotomoError(
            f"the SHA-256 of {place} is not the catalog's, so it was not kept; "
            "the file has changed, or was cut short"
        ) from None


def _files(entry: Entry) -> list[File]:
    files = []
    for name, given in entry.values["files"].items():
        table = given if isinstance(given, dict) else {"sha256": given}
        digest = str(table.get("sha256")).lower()
        path = table.get("path", name)
        if not re.fullmatch("[0-9a-f]{64}", digest) or table.keys() - {"sha256", "path"}:
            raise GeotomoError(
                f"the file {name!r} needs its SHA-256 in 64 digits, alone or as "
                "{sha256 = ..., path = ...}; quote a name with a dot in it"
            )
        files.append(File(_inside(name), digest, _inside(path)))
    if not files:
        raise GeotomoError("it lists no files")
    return files


def _inside(path: Any) -> str:
    """A relative path that stays within its folder on every system."""
    if not isinstance(path, str) or {"", ".", ".."} & {*path.split("/")} or {*"\\:\0"} & {*path}:
        raise GeotomoError(f"{path!r} must be a relative path with '/', and without '..'")
    return path


def _matching(pattern: Any, files: list[File], key: str) -> list[str]:
    names = [file.name for file in files]
    found = [name for name in names if name == pattern or fnmatchcase(name, str(pattern))]
    if not found:
        raise GeotomoError(f"{key} must match some of the entry's files ({listing(names)})")
    return sorted(found)


def _is_positions(hint: Any) -> bool:
    """Whether a hint is [[lon, lat], ...], as the stations of a dispersion curve are."""
    return isinstance(hint, list) and all(
        isinstance(row, list) and all(isinstance(value, int | float) for value in row)
        for row in hint
    )


def _holds_all(folder: Path, files: list[File]) -> bool:
    return all((folder / file.name).is_file() for file in files)


def _folder(entry: Entry) -> str:
    return _inside(entry.values.get("folder", entry.name))


def _mirror(entry: Entry) -> Path | None:
    root = os.environ.get("GEOTOMO_DATA")
    return Path(root, _folder(entry)).expanduser().absolute() if root else None


def _cache(files: list[File]) -> Path:
    """A folder for each set of contents, so that catalogs and versions never collide."""
    import pooch

    root = Path(os.environ.get("GEOTOMO_CACHE") or pooch.os_cache("geotomo"))
    contents = repr(sorted((file.name, file.sha256) for file in files))
    return root.expanduser().absolute() / hashlib.sha256(contents.encode()).hexdigest()[:16]
