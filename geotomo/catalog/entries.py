"""Reading catalog files into checked entries."""

import io
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from geotomo.catalog.places import Place
from geotomo.errors import GeotomoError, listing, unknown
from geotomo.io.source import Location
from geotomo.io.text.decoding import decoded

_COMMON = {"type": str, "description": str, "credit": str}
# For each type: the keys that it needs, then those that it may have.
_KEYS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "stations": ({"stations": dict}, {}),
    "region": ({"region": list}, {}),
    "1-D model": ({"depth": list, "vp": list}, {"vs": list, "density": list}),
    "synthetic": ({"recipe": str}, {}),
    "files": ({"files": dict}, {"url": str, "folder": str, "read": str, "hints": dict}),
    "store": ({"url": str}, {"anonymous": bool, "endpoint": str}),
}
_IN_TOML = {str: "text", dict: "a table", list: "an array", bool: "true or false"}
_SECRET = re.compile("secret|token|password|^key$|storage_options|headers")


@dataclass(frozen=True, repr=False)
class Entry:
    """One table of a catalog, whose keys are those of its type."""

    name: str
    values: dict[str, Any]
    catalog: Place

    @property
    def type(self) -> str:
        return self.values["type"]

    @property
    def place(self) -> Place | None:
        """Where its data are, if it says."""
        return self.catalog.resolve(self.values["url"]) if "url" in self.values else None

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the catalog and the entry in any error of the block."""
        try:
            yield
        except GeotomoError as error:
            file = os.path.basename(str(self.catalog))
            raise GeotomoError(f"{file}, entry {self.name!r}: {error}") from None


def entries(catalog: Location | None, storage_options: dict[str, Any] | None) -> dict[str, Entry]:
    """The entries of one catalog; by default, geotomo's under those of `GEOTOMO_CATALOG`."""
    if catalog is not None:
        return _read(Place.of(catalog, storage_options))
    group = os.environ.get("GEOTOMO_CATALOG")
    return shipped_entries() | (_read(Place.of(group, storage_options)) if group else {})


def find(name: str, known: dict[str, Entry]) -> Entry:
    """The entry of a name."""
    if not isinstance(name, str) or name not in known:
        raise unknown("catalog entry", name, known)
    return known[name]


@cache
def shipped_entries() -> dict[str, Entry]:
    """The entries that come with geotomo."""
    package = Path(__file__).parents[1]
    # A wheel holds the folder inside the package, and a checkout beside it.
    folder = (
        package / "catalogs" if (package / "catalogs").is_dir() else package.parent / "catalogs"
    )
    files = (_read(Place(str(path))) for path in sorted(folder.glob("*.toml")))
    return {name: entry for file in files for name, entry in file.items()}


def _read(catalog: Place) -> dict[str, Entry]:
    content = io.BytesIO()
    catalog.copy_to(content)
    text, guessed = decoded(content.getvalue(), str(catalog), None)
    if guessed:
        raise GeotomoError(f"{catalog} is in a legacy code page; save it as UTF-8")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise GeotomoError(f"{catalog} is not TOML: {error}") from None
    found = {name: Entry(name, values, catalog) for name, values in tables.items()}
    for entry in found.values():
        with entry.blamed():
            _check(entry.values)
            _ = entry.place
    return found


def _check(values: Any) -> None:
    if not isinstance(values, dict) or "type" not in values:
        raise GeotomoError(
            f"an entry is a table with a type ({listing(_KEYS, 9)}); quote a name with a dot in it"
        )
    if str(values["type"]) not in _KEYS:
        raise unknown("type", values["type"], _KEYS)
    needed, optional = _KEYS[values["type"]]
    allowed = _COMMON | needed | optional
    hints = values["hints"] if isinstance(values.get("hints"), dict) else {}
    if secrets := [key for key in (*values, *hints) if _SECRET.search(key)]:
        raise GeotomoError(
            f"{secrets[0]} does not belong in a catalog; users give their own storage_options="
        )
    for key, value in values.items():
        if key not in allowed:
            raise unknown("key", key, allowed)
        if not isinstance(value, allowed[key]):
            raise GeotomoError(f"{key} must be {_IN_TOML[allowed[key]]}")
    if missing := [key for key in needed if key not in values]:
        raise GeotomoError(f"an entry of type {values['type']!r} needs {listing(missing)}")
