"""The text layer under every reader: lines to fields, fields to numbers, errors with a place."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from geotomo.errors import GeotomoError

COMMENT_MARKS = ("#", "%", "!", "//")

_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})
_NUMERALS = str.maketrans("٫．−–－Dd", "..---ee")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eEdD][-+]?\d+)?")
_SAMPLE_LINES = 400


class Row(NamedTuple):
    """A line that is not blank. A comment's fields are those after its mark."""

    line: int
    fields: list[str]
    comment: bool = False


def number(field: str) -> float | None:
    """A field's value: NaN if it marks a gap, None if it is no number.

    Persian and Arabic digits, a decimal comma and Fortran's `1.0D3` are understood.
    """
    if field.lower() in _MISSING:
        return np.nan
    if "_" in field:
        return None
    try:
        return float(field.translate(_NUMERALS).replace(",", "."))
    except ValueError:
        return None


def leading_numbers(row: Row) -> list[float]:
    """The numbers that a row starts with, up to any trailing text."""
    values = []
    for field in row.fields:
        if (value := number(field)) is None:
            break
        values.append(value)
    # Empty cells before trailing text are only spacing.
    while len(values) < len(row.fields) and values and not row.fields[len(values) - 1]:
        values.pop()
    return values


def split_rows(text: str) -> list[Row]:
    """Every line that holds anything, split at the separator that the file uses."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)  # Excel's first line
    if declared:
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    if separator and '"' in text:
        _join_quoted(lines, separator)
    rows = []
    for line_number, line in enumerate(lines, 1):
        bare = line.lstrip()
        comment = bare.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(bare)
        if comment:
            line = bare.lstrip("#%!/").lstrip(f" {separator or ''}")
        fields = _split(line, separator)
        if fields:
            rows.append(Row(line_number, fields, comment))
    return rows


def _join_quoted(lines: list[str], separator: str) -> None:
    """Bring a quoted cell that spans lines onto its first; the rest become blank."""
    opening = re.compile(rf'(^|{re.escape(separator)})"([^"]|"")*$')
    for first, line in enumerate(lines):
        if line.count('"') % 2 and opening.search(line):
            later = range(first + 1, min(first + 10, len(lines)))
            last = next((at for at in later if lines[at].count('"') % 2), first)
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    if '"' in line:
        fields = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    else:
        fields = line.split(separator)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _separator(lines: list[str]) -> str | None:
    """The separator that yields the most numbers; None for runs of white space."""
    half = _SAMPLE_LINES // 2
    sample = lines if len(lines) <= _SAMPLE_LINES else lines[:half] + lines[-half:]
    sample = [line for line in sample if line.strip() and not line.lstrip().startswith("#")]

    def score(separator: str | None) -> int:
        fields = (field for line in sample for field in _split(line, separator))
        # Splitting "1,5 2,5" at commas would find two numbers as well, but leave "5 2".
        values = [number(field) for field in fields if field]
        found = sum(value is not None for value in values)
        return found - (len(values) - found) * (separator == "," and decimal_commas)

    words = [word for line in sample for word in re.split(r"[\s;]+", line) if "," in word]
    decimal_commas = sum(bool(_DECIMAL_COMMA.fullmatch(word)) for word in words) > len(words) / 2
    candidates: list[str | None] = [None, ";", ",", "|", "،"]
    # Tabs delimit, and so mark empty cells, only if every line has as many; else they align.
    tabs = [line.count("\t") for line in sample if "\t" in line]
    doubled = all("\t\t" in line or line[0] == "\t" for line in sample if "\t" in line)
    if not doubled and tabs.count(max(tabs)) > 0.9 * len(tabs):
        candidates.insert(0, "\t")
    best = max(candidates, key=score)
    if score(best) <= 0 and len(sample) == 1:  # a header alone
        return max(candidates, key=lambda separator: len(_split(sample[0], separator)))
    return best


def without_titles(rows: Sequence[Row]) -> list[Row]:
    """The rows of a file of numbers, less comments and any titles above the first data.

    A row that is mostly numbers is data, so a typing error in the first one is not lost.
    """
    rows = [row for row in rows if not row.comment]
    for start, row in enumerate(rows):
        numeric = [field != "" and number(field) is not None for field in row.fields]
        if all(numeric) or (numeric[0] and 2 * sum(numeric) >= len(numeric)):
            return rows[start:]
        if sum(numeric) >= max(3, 0.75 * len(numeric)):
            return rows[start:]
    return []


def numbers(name: str, rows: Sequence[Row], columns: Sequence[str], least: int) -> np.ndarray:
    """The first fields of each row as a (row, column) array; later fields are ignored.

    Columns after the first `least` are NaN where a row ends early or has trailing text.
    """
    width = len(columns)
    try:
        fields = [row.fields[:width] for row in rows]
        table = np.array(fields, dtype=float)
        if table.ndim == 2 and table.shape[1] >= least:
            return np.pad(table, [(0, 0), (0, width - table.shape[1])], constant_values=np.nan)
    except ValueError:
        pass  # the slow way below understands more, and can say where the fault is
    table = np.full((len(rows), width), np.nan)
    for values, row in zip(table, rows, strict=True):
        found = leading_numbers(Row(row.line, row.fields[:width]))
        values[: len(found)] = found
        if len(found) == min(width, len(row.fields)) >= least:
            continue
        if len(found) == len(row.fields):
            wanted = " ".join(columns[:least])
            raise fault(name, row, f"expected {least} numbers ({wanted}), found {len(found)}")
        field = row.fields[len(found)]
        if len(found) < least or re.match(r"[-+.]?\d", field):
            raise fault(name, row, f"{columns[len(found)]} is {field!r}, which is not a number")
    return table


def fault(name: str, row: Row, message: str) -> GeotomoError:
    """An error that names the file and the line."""
    return GeotomoError(f"{name}, line {row.line}: {message}")
