"""Tables whose columns are found by their headings: picks, arrivals and station lists."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from geotomo.io.source import Source
from geotomo.io.text.fields import Row, plain_floats, plain_numerals
from geotomo.io.text.renaming import HEADER_ROWS, IGNORED
from geotomo.io.text.spreadsheets import unguarded

_LONGEST_HEADING = 120
_POWER = re.compile(r"(?<=[smSM])\^?(-[13]|[3³])(?!\w)")
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_BRACKETED = re.compile(r"(.*?)[(\[](.+)[)\]]")
_SUFFIXED = re.compile(r"(.+?)[_ /](k?m[_/]s|s[_/]k?m|k?m|m?s|sec|m?hz|deg|ft|feet)")


class Column(NamedTuple):
    """What a heading names. `word` is the heading in lower case, without units or punctuation."""

    name: str
    position: int
    word: str
    units: str | None


def spellings(others: Mapping[str, str]) -> dict[str, str]:
    """The name that each word stands for: its own, and those listed for it."""
    return {
        word: name
        for name, words in others.items()
        for word in (name.replace("_", ""), *words.split())
    }


def known_columns(headings: Sequence[str], names: Mapping[str, str]) -> list[Column]:
    """The columns whose headings are among the spellings `names`, with any units.

    Units after an underscore count only where no other heading has the name, since `time_s` may
    be the time of S.
    """
    plain, suffixed = [], []
    for position, field in enumerate(headings):
        if field.endswith(IGNORED):
            continue
        word, units, stem, suffix = _split_heading(field[:_LONGEST_HEADING])
        if word in names:
            plain.append(Column(names[word], position, word, units))
        elif stem is not None and stem in names:
            suffixed.append(Column(names[stem], position, stem, suffix))
    taken = {column.name for column in plain}
    return plain + [column for column in suffixed if column.name not in taken]


@lru_cache(maxsize=4096)  # each kind of table looks at the same first rows
def _split_heading(field: str) -> tuple[str, str | None, str | None, str | None]:
    """The word and its units in brackets; then the word and its units if they are a suffix."""
    heading = plain_numerals(unicodedata.normalize("NFKC", field)).lower()
    bracketed = _BRACKETED.fullmatch(heading)
    word, units = bracketed.groups() if bracketed else (heading, None)
    match = _SUFFIXED.fullmatch(heading)
    stem, suffix = (_bare(match[1]), match[2].replace("_", "/")) if match else (None, None)
    return _bare(word), units and units.strip(), stem, suffix


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading)


def under(source: Source, header: Row, columns: list[Column]) -> tuple[list[Row], list[Column]]:
    """The rows of data below a header, and its columns with the units that a first row gives."""
    # Files that were pasted together repeat the header.
    written = [row.fields for row in source.raw_rows[:HEADER_ROWS] if row.line == header.line]
    repeats = [header.fields, *written]
    rows = [
        row
        for row in source.rows
        if row.line > header.line and not row.comment and row.fields not in repeats
    ]
    if not rows or not _gives_units(rows[0], columns):
        return rows, columns
    units = (cell(rows[0], column).strip("()[]-").lower() or None for column in columns)
    return rows[1:], [
        column._replace(units=column.units or below)
        for column, below in zip(columns, units, strict=True)
    ]


def _gives_units(row: Row, columns: list[Column]) -> bool:
    """Whether a row has no digits but those of powers, and is no row of data with only names."""
    cells = {column.name: re.sub(_POWER, "", cell(row, column)) for column in columns}
    if any(character.isdigit() for character in "".join(cells.values())):
        return False
    named = [cells.pop(name, "") for name in ("source", "receiver", "phase")]
    return any(cells.values()) or not any(named)


def check_width(source: Source, header: Row, rows: Sequence[Row]) -> None:
    """Refuse a row with more fields than there are headings, unless the rest is a remark."""
    width = len(header.fields)
    for row in rows:
        if len(row.fields) > width and not row.fields[width].startswith("#"):
            cause = "is the separator also a decimal comma, or part of a name?"
            if any(_DATE.fullmatch(field) for field in row.fields):
                cause = "if a space parts a date from its time, list 'date' and 'time' in columns="
            raise source.fault(
                row, f"there are {len(row.fields)} fields under {width} headings; {cause}"
            )


def cell(row: Row, column: Column) -> str:
    """A row's field in a column; empty if the row ends before it."""
    return row.fields[column.position] if column.position < len(row.fields) else ""


def words_in(source: Source, rows: Sequence[Row], column: Column) -> list[str | None]:
    """A column of names; None where a cell is empty."""
    return [unguarded(source.word(row, cell(row, column))) or None for row in rows]


def numbers_in(source: Source, rows: Sequence[Row], column: Column) -> np.ndarray:
    """A column of numbers; NaN where a cell is empty."""
    cells = [cell(row, column) for row in rows]
    if (values := plain_floats(cells)) is not None:
        return values
    lines = [Row(row.line, [field]) for row, field in zip(rows, cells, strict=True)]
    return source.numbers(lines, [column.name])[:, 0]
