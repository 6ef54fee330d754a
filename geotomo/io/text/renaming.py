"""The hint `columns=`: the user's names for a table's headings, or for its columns in order."""

import re
from collections.abc import Mapping, Sequence
from statistics import median_low
from typing import Any

from geotomo.errors import GeotomoError, listing
from geotomo.io.text.fields import Row, as_header, name_key, plain_numerals
from geotomo.schema.registry import VARIABLES

HEADER_ROWS = 100
IGNORED = " (ignored on request)"

_OTHER_NAMES = (
    *("event", "station", "network", "channel", "arrival_time", "frequency", "wavelength"),
    *("slowness", "error", "probability", "weight_class", "lat1", "lon1", "lat2", "lon2"),
)
_NO_NAME = (None, "", "-", "_")
_STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d")


class Renaming:
    """A mapping of headings to names, or a list of names.

    A heading is renamed in the first table that has it: the one being read, and then those of its
    stations and events.
    """

    def __init__(self, columns: Any) -> None:
        if isinstance(columns, str):
            columns = _parse(columns)
        self.in_order: list[Any] = []
        self.by_heading: dict[str, Any] = {}
        if isinstance(columns, Mapping) and all(isinstance(key, str) for key in columns):
            self.by_heading = dict(columns)
        elif isinstance(columns, Sequence):
            self.in_order = list(columns)
        # The columns, in order, of a station list without headings.
        self.of_stations: list[Any] = []
        listed = self.by_heading.get("stations")
        if isinstance(listed, str) and len(re.sub(r"\(.*?\)", "", listed).split()) > 2:
            listed = re.findall(r"[^\s(]+(?:\s*\(.*?\))?", listed)
        if isinstance(listed, list | tuple):
            self.of_stations = list(listed)
            del self.by_heading["stations"]
        names = [*self.in_order, *self.of_stations, *self.by_heading.values()]
        if not names or not all(isinstance(name, str | None) for name in names):
            raise GeotomoError(
                "columns= maps headings to names, as {'c': 'velocity (m/s)'}, or lists a name for "
                f"each column in order, with None for one to ignore; not {columns!r}"
            )
        self._used_by_main: set[str] = set()
        self._used: set[str] = set()
        self._seen: dict[str, None] = {}

    def apply(self, rows: list[Row], is_main: bool) -> tuple[list[Row], dict[int, str]]:
        """The rows under their new header, and the positions that it names, with the names."""
        if self.in_order:
            return self._name_in_order(rows) if is_main else (rows, {})
        pairs = {
            key: name
            for key, name in self.by_heading.items()
            if is_main or key not in self._used_by_main
        }
        headers = [as_header(rows, at) for at in range(min(len(rows), HEADER_ROWS))]
        matches = [_match(header, pairs) for header in headers]
        if not any(matches):
            self._seen |= dict.fromkeys(field for header in headers[:1] for field in header.fields)
            return rows, {}
        at = max(range(len(matches)), key=lambda at: len(matches[at]))
        self._seen |= dict.fromkeys(headers[at].fields)
        fields = list(headers[at].fields)
        named = {}
        for key, (position, name) in matches[at].items():
            self._used.add(key)
            if is_main:
                self._used_by_main.add(key)
            if name in _NO_NAME:
                fields[position] += IGNORED
            else:
                # Units in the old heading hold unless the new name has its own.
                units = re.search(
                    r"\s*[(\[].+[)\]]$|[_ ](k?m[_/]s|k?m|ms)$", fields[position], re.I
                )
                bare = not re.search(r"[(\[]|_(k?m|s|ms|hz|deg)$", name, re.I)
                kept = units[0].strip(" _()[]").replace("_", "/") if units and bare else None
                fields[position] = f"{name} ({kept})" if kept else name
                named[position] = name
        return [*rows[:at], Row(headers[at].line, fields), *rows[at + 1 :]], named

    def check_used(self, files: str) -> None:
        """Refuse headings that no table had."""
        if unused := [repr(key) for key in self.by_heading if key not in self._used]:
            raise GeotomoError(
                f"columns= renames {listing(unused)}, but {files} has no such heading; it has "
                f"{listing(self._seen, 30)}. For a table without headings, give a list of names"
            )

    def _name_in_order(self, rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
        top = [row for row in rows[: 2 * HEADER_ROWS] if not row.comment]
        if not top:
            return rows, {}
        counts = [_count_values(row) for row in top]
        usual = median_low(counts[len(counts) // 2 :])
        width = median_low(len(row.fields) for row in top[len(top) // 2 :])
        # A title has few numbers and another width; a row with gaps has at least the width.
        first = next(
            row
            for row, count in zip(top, counts, strict=True)
            if 2 * count > usual or (len(row.fields) == width and count >= min(usual, 1))
        )
        named = {at: name for at, name in enumerate(self.in_order) if name not in _NO_NAME}
        fields = [named.get(at, f"column {at + 1}") for at in range(max(width, len(self.in_order)))]
        return [Row(first.line - 1, fields), *rows[rows.index(first) :]], named


def _parse(text: str) -> dict[str, str] | list[str]:
    """From the command line: `heading=name,heading=name`, or `name,name`."""
    items = [item.strip() for item in text.split(",")]
    pairs = [re.fullmatch(r"(.+?)\s*[=:]\s*([^=:]*)", item) for item in items]
    if any(pairs) and not all(pairs):
        raise GeotomoError(f"columns= takes heading=name,heading=name or name,name, not {text!r}")
    return {pair[1]: pair[2] for pair in pairs if pair} or items


def _match(header: Row, pairs: dict[str, Any]) -> dict[str, tuple[int, Any]]:
    """The position and new name for each pair that a header has, written either way round."""
    positions: dict[str, int] = {}
    for at, field in enumerate(header.fields):
        positions.setdefault(name_key(re.sub(r"\s*[(\[].+[)\]]$", "", field)), at)
    positions |= {name_key(field): at for at, field in reversed(list(enumerate(header.fields)))}
    found = {}
    for key, name in pairs.items():
        if key in header.fields:
            found[key] = header.fields.index(key), name
        elif name_key(key.strip()) in positions:
            found[key] = positions[name_key(key.strip())], name
        elif name not in _NO_NAME and name_key(name) in positions and _is_reversed(key, name):
            found[key] = positions[name_key(name)], key
    return found


def _is_reversed(key: str, value: str) -> bool:
    """Whether a pair is plainly a name and then a heading, and so not meant for another table."""
    name, heading = (re.sub(r"\s*[(\[].*", "", word.lower()) for word in (key, value))
    known = {*VARIABLES, *_OTHER_NAMES}
    return name in known and (heading not in known or "_" in name)


def _count_values(row: Row) -> int:
    return sum(bool(_STARTS_AS_NUMBER.match(plain_numerals(field))) for field in row.fields)
