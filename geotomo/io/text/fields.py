"""The text layer under every reader: lines to fields, fields to numbers, errors with a place."""

import csv
import gc
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from geotomo.errors import GeotomoError

COMMENT_MARKS = ("#", "%", "!", "//")

_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)", re.IGNORECASE)
# A spreadsheet that took each line for one cell saves it in quotes.
_ONE_CELL = re.compile(r'("[^"]*")?\s*')
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"\w])"?\s*', re.IGNORECASE)  # Excel's first line
# A word with its units in brackets, or with the word that it qualifies.
_HEADING = re.compile(
    r"(?:(?:phase|group|travel|origin|arrival)\s(?=vel|time|slow))?"
    r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?",
    re.IGNORECASE,
)
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eEdD][-+]?\d+)?")
_SEPARATORS = (";", ",", "|", "،", "؛")
_SAMPLE_LINES, _SAMPLE_WIDTH = 400, 2000
_DIGITS = {zero + digit: str(digit) for zero in (0x660, 0x6F0, 0xFF10) for digit in range(10)}
_PUNCTUATION = str.maketrans("٫．−–－", "..---")
_NUMERALS = _PUNCTUATION | str.maketrans(",Dd", ".ee")
# Arabic keyboards give other code points for the same Persian letters.
_LETTERS = str.maketrans("يىك", "ییک", "\u200c\u0640")


class Row(NamedTuple):
    """A line that is not blank. A comment's fields are those after its mark."""

    line: int
    fields: list[str]
    comment: bool = False


@contextmanager
def collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching them for some would double a large file's time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def number(field: str) -> float | None:
    """A field's value: NaN if it marks a gap, None if it is no number.

    Persian and Arabic digits, a decimal comma and Fortran's `1.0D3` are understood.
    """
    if "_" in field:
        return None
    try:
        return float(field)
    except ValueError:
        if field.lower() in _MISSING:
            return np.nan
    try:
        return float(field.translate(_NUMERALS))
    except ValueError:
        return None


def plain_numerals(line: str) -> str:
    """A line with ASCII digits and decimal points, for dates and fields of fixed width."""
    if not line.isascii():
        line = line.translate(_DIGITS | _PUNCTUATION)
    return re.sub(r"(?<=\d),(?=\d)", ".", line) if "," in line else line


def name_key(name: str) -> str:
    """What the spellings of one name share, whatever their case, digits and keyboard."""
    if name.isascii():
        return name.lower()
    return unicodedata.normalize("NFKC", name).translate(_DIGITS | _LETTERS).casefold()


def count_numbers(fields: Sequence[str]) -> int:
    """How many of the fields are numbers."""
    return sum(field != "" and number(field) is not None for field in fields)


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
    if all(_ONE_CELL.fullmatch(line) for line in lines):
        lines = [line.strip()[1:-1] for line in lines]
    separator = find_separator(lines)
    if _DECLARED_SEPARATOR.fullmatch(lines[0]):
        lines[0] = ""
    if separator and '"' in text:
        _join_quoted(lines, separator)
    rows = []
    for line_number, line in enumerate(lines, 1):
        bare = line.lstrip()
        if separator is None and bare[:1].isalnum():  # most lines, and no comment
            rows.append(Row(line_number, bare.split()))
            continue
        if bare.startswith('"#"'):
            bare = "#" + bare[3:]
        comment = is_comment(bare)
        if comment:
            line = bare.lstrip("#%!/").lstrip(f" {separator or ''}")
        fields = split_line(line, separator)
        if fields:
            rows.append(Row(line_number, fields, comment))
    return rows


def is_comment(text: str) -> bool:
    """Whether a line starts with a comment mark, and not with a spreadsheet's error."""
    return text.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def find_separator(lines: list[str]) -> str | None:
    """The separator that a file declares or uses; None for runs of white space."""
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0])
    return declared[1] if declared else _likeliest_separator(lines)


def as_header(rows: Sequence[Row], at: int) -> Row:
    """A row as headings, split again if that gives one for each column of the rows below.

    People type a header with spaces above tabs, and put spaces before units.
    """
    row = rows[at]
    below = [len(other.fields) for other in rows[at + 1 : at + 6] if not other.comment]
    if not below or len(row.fields) == max(below) or count_numbers(row.fields):
        return row
    fields = _HEADING.findall(" ".join(row.fields)[:_SAMPLE_WIDTH])
    is_delimited = len(row.fields) > 1 and ("" in row.fields or len(row.fields) < len(fields))
    return row._replace(fields=fields) if len(fields) == max(below) and not is_delimited else row


def _join_quoted(lines: list[str], separator: str) -> None:
    """Bring a quoted cell that spans lines onto its first; the rest become blank."""
    opening = re.compile(rf'(^|{re.escape(separator)})"([^"]|"")*+$')
    for first, line in enumerate(lines):
        if line.count('"') % 2 and opening.search(line):
            later = range(first + 1, min(first + 10, len(lines)))
            last = next((at for at in later if lines[at].count('"') % 2), first)
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)


def split_line(line: str, separator: str | None) -> list[str]:
    """A line's fields, less any empty ones at its end."""
    if separator is None:
        return line.split()
    fields = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):  # a cell of absurd length
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _likeliest_separator(lines: list[str]) -> str | None:
    """The separator that yields the most numbers; None for runs of white space."""
    half = _SAMPLE_LINES // 2
    sample = lines if len(lines) <= _SAMPLE_LINES else lines[:half] + lines[-half:]
    sample = [line[:_SAMPLE_WIDTH] for line in sample if line.strip()]
    sample = [line for line in sample if not line.lstrip().startswith("#")]

    def score(separator: str | None) -> int:
        fields = [field for line in sample for field in split_line(line, separator)]
        # Splitting "1,5 2,5" at commas would find two numbers as well, but leave "5 2".
        values = [number(field) for field in fields if field]
        found = sum(value is not None for value in values)
        if separator is None:  # which finds as many in "1 ; 2", but leaves the ";"
            return found - sum(field.endswith(_SEPARATORS) for field in fields)
        return found - (len(values) - found) * (separator == "," and decimal_commas)

    words = [word for line in sample for word in re.split(r"[\s;؛]+", line) if "," in word]
    decimal_commas = sum(bool(_DECIMAL_COMMA.fullmatch(word)) for word in words) > len(words) / 2
    candidates: list[str | None] = [
        None,
        *(mark for mark in _SEPARATORS if any(mark in line for line in sample)),
    ]
    # Tabs delimit, and so mark empty cells, only if every line has as many; else they align.
    tabs = [line.count("\t") for line in sample if "\t" in line]
    doubled = all("\t\t" in line or line[0] == "\t" for line in sample if "\t" in line)
    if not doubled and tabs.count(max(tabs)) > 0.9 * len(tabs):
        candidates.insert(0, "\t")
    if len(candidates) == 1:
        return None
    best = max(candidates, key=score)
    if len(sample) == 1 and score(best) <= 0:  # a header alone
        return max(candidates, key=lambda separator: len(split_line(sample[0], separator)))
    return best


def without_titles(rows: Sequence[Row]) -> list[Row]:
    """The rows of a file of numbers, less comments and any titles above the first data.

    A row that is mostly numbers, or is the next one's like but for a typing error, is data. So a
    fault in the first row is named, and the row is not lost.
    """
    rows = [row for row in rows if not row.comment]
    for start, row in enumerate(rows):
        found, width = count_numbers(row.fields), len(row.fields)
        leads = count_numbers(row.fields[:1]) and 2 * found >= width
        if leads or found >= max(3, 0.75 * width):
            return rows[start - (start > 0 and is_mistyped(rows[start - 1], row)) :]
    return []


def is_mistyped(row: Row, model: Row) -> bool:
    """Whether a row has the numbers of a row of data, but for one that is spoilt."""
    if len(row.fields) != len(model.fields):
        return False
    places = [at for at, field in enumerate(model.fields) if count_numbers([field])]
    spoilt = [row.fields[at] for at in places if not count_numbers([row.fields[at]])]
    if len(spoilt) != 1:
        return False
    digits = sum(character.isdigit() for character in spoilt[0])
    return len(places) > 2 or 2 * digits >= max(len(spoilt[0]), 1)


def plain_floats(fields: list[str]) -> np.ndarray | None:
    """The fields' values, quickly; None unless each is a plainly written number or is empty."""
    if "_" in "".join(fields):  # Python would read 3_5 as 35
        return None
    try:
        return np.array([field or "nan" for field in fields], dtype=float)
    except ValueError:
        return None


def numbers(
    fault: Callable[[Row, str], GeotomoError],
    rows: Sequence[Row],
    columns: Sequence[str],
    least: int,
) -> np.ndarray:
    """The first fields of each row as a (row, column) array; later fields are ignored.

    Columns after the first `least` are NaN where a row ends early or has trailing text.
    """
    if (table := plain_table(rows, len(columns), least)) is not None:
        return table
    table = np.empty((len(rows), len(columns)))
    for values, row in zip(table, rows, strict=True):
        values[:] = row_numbers(fault, row, columns, least)
    return table


def plain_table(rows: Sequence[Row], width: int, least: int) -> np.ndarray | None:
    """As `numbers`, quickly; None unless the rows are alike and plainly written."""
    fields = [row.fields[:width] for row in rows]
    lengths = {*map(len, fields)}
    even = len(lengths) == 1 and min(lengths) >= least
    if not even or (flat := plain_floats(list(chain.from_iterable(fields)))) is None:
        return None
    table = flat.reshape(len(rows), min(lengths))
    return np.pad(table, [(0, 0), (0, width - table.shape[1])], constant_values=np.nan)


def row_numbers(
    fault: Callable[[Row, str], GeotomoError], row: Row, columns: Sequence[str], least: int
) -> list[float]:
    """One row of `numbers`. This way understands more, and can say where a fault is."""
    width = len(columns)
    found = leading_numbers(Row(row.line, row.fields[:width]))
    if not len(found) == min(width, len(row.fields)) >= least:
        if len(found) == len(row.fields):
            wanted = " ".join(columns[:least])[:200]
            raise fault(row, f"expected {least} numbers ({wanted}), found {len(found)}")
        field = row.fields[len(found)]
        if len(found) < least or re.match(r"[-+.]?\d", field):
            raise fault(row, f"{columns[len(found)]} is {field[:60]!r}, which is not a number")
    return found + [np.nan] * (width - len(found))
