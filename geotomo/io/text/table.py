"""A table with headings, column by column, whether it is text, Excel, Parquet or a DataFrame."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing, unknown
from geotomo.io.accounting import bad_row, caution, note, once, skippable
from geotomo.io.source import Source
from geotomo.io.text import headings
from geotomo.io.text.bulk import split_columns
from geotomo.io.text.fields import (
    Row,
    as_header,
    count_numbers,
    find_separator,
    number,
    plain_floats,
)
from geotomo.io.text.frames import cell_text
from geotomo.io.text.headings import Column
from geotomo.io.text.renaming import HEADER_ROWS, IGNORED
from geotomo.io.text.spreadsheets import unguarded
from geotomo.io.text.times import epoch_times, is_epoch, iso_times

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|median):?", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?:\d\d:\d\d([.,]\d*)?Z?")
_TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0, "": 0}


def find_header(source: Source, names: Mapping[str, str]) -> Row | None:
    """The row near the top that has the most of the spellings `names`, if any has one."""
    rows = source.opening.rows
    candidates = [as_header(rows, at) for at in range(min(len(rows), HEADER_ROWS))]
    counts = [len(headings.known_columns(row.fields, names)) for row in candidates]
    # A title may have more known words than the short header below it.
    for at, (row, below) in enumerate(pairwise(rows[: len(candidates) + 1])):
        is_whole = counts[at] == len(candidates[at].fields) == len(below.fields) > 1
        if is_whole and count_numbers(below.fields) == len(below.fields) and not row.comment:
            return candidates[at]
    if not any(counts):
        return None
    # Of equals, a true header is better than a remark.
    return max(zip(counts, candidates, strict=True), key=lambda x: (x[0], not x[1].comment))[1]


def find_table(
    source: Source, names: Mapping[str, str], text: Collection[str] = ()
) -> "Table | None":
    """The table under `find_header`. The columns named in `text` are never taken for numbers."""
    header = find_header(source, names)
    return header and Table(source, header, named_columns(source, header, names), text)


def named_columns(source: Source, header: Row, names: Mapping[str, str]) -> list[Column]:
    """The known columns of a header. Those that `columns=` named displace others of that name."""
    found = headings.known_columns(header.fields, names)
    given = source.opening.renamed
    chosen = {column.name for column in found if column.position in given}
    return [column for column in found if column.position in given or column.name not in chosen]


def check_renamed(source: Source, columns: Iterable[Column], names: Mapping[str, str]) -> None:
    """Refuse a name in `columns=` that this kind of table does not have."""
    known = {column.position for column in columns}
    for position, name in source.opening.renamed.items():
        if position not in known:
            raise unknown(
                f"name in columns= for {source.name}:", name, dict.fromkeys(names.values())
            )


class Table:
    """The cells below a header.

    Attributes
    ----------
    columns
        The known columns, with any units that the first row gives.
    lines
        The line of each row.
    kept
        False for the rows that `reject` has set aside. Every column has a value for them too.
    """

    def __init__(
        self, source: Source, header: Row, columns: list[Column], text: Collection[str] = ()
    ) -> None:
        self.source = source
        self.header = header
        sample, self.columns = headings.under(source.opening, header, columns)
        self._cells: dict[int, Any]
        self._words: dict[int, pd.Categorical] = {}
        wanted = sorted({column.position for column in columns})
        as_text = {column.position for column in columns if column.name in text}
        is_large = bool(sample) and source.opening is not source
        if source.frame is not None:
            frame = source.frame.iloc[sample[0].line if sample else len(source.frame) :]
            frame = frame[frame.notna().any(axis=1)] if frame.iloc[:, 0].hasnans else frame
            self.lines = frame.index.to_numpy()
            empty = np.full(len(frame), np.nan)
            self._cells = {at: frame.iloc[:, at] if at < frame.shape[1] else empty for at in wanted}
        elif is_large and (split := split_columns(source, header, sample, wanted, as_text)):
            self.lines, self._cells = split
        else:
            rows = self._whole_rows(headings.under(source, header, columns)[0])
            self.lines = np.array([row.line for row in rows], dtype=int)
            self._cells = {
                column.position: np.array([headings.cell(row, column) for row in rows], object)
                for column in columns
            }
        self.kept = np.ones(len(self.lines), dtype=bool)
        self._check_alignment(sample)
        self._check_titles()

    def heading(self, column: Column) -> str:
        """A column's heading as it is written."""
        return self.header.fields[column.position]

    def cell(self, column: Column, at: int) -> str:
        """One cell as it is written."""
        cells = self._cells[column.position]
        return cell_text(cells.iloc[at] if isinstance(cells, pd.Series) else cells[at])

    def fault(self, message: str, at: int | None = None) -> GeotomoError:
        """An error that names the line of a row, or else of the header."""
        return self.source.fault(self.header if at is None else Row(self.lines[at], []), message)

    def reject(self, wrong: Any, message: Callable[[int], str] | str, values: Any = None) -> None:
        """Refuse the table for the first of some rows, or set them aside if the user asked.

        `message` is a function of the row's position, or a template for its one of `values`.
        """
        wrong = np.asarray(wrong, dtype=bool) & self.kept
        for at in np.flatnonzero(wrong).tolist():
            if callable(message):
                bad_row(self.fault(message(at), at))
            else:
                bad_row(self.fault(message if values is None else message.format(values[at]), at))
        self.kept &= ~wrong

    def numbers(self, column: Column) -> np.ndarray:
        """A column of numbers, in its own units; NaN where a cell is empty."""
        values, wrong = self._parse_numbers(self._cells[column.position])
        self.reject(
            wrong,
            lambda at: f"{column.name} is {self.cell(column, at)[:60]!r}, which is not a number",
        )
        return values

    def loose_numbers(self, column: Column) -> np.ndarray:
        """As `numbers`, with NaN for whatever is no number."""
        return self._parse_numbers(self._cells[column.position])[0]

    def words(self, column: Column) -> pd.Categorical:
        """A column of names; NaN where a cell is empty."""
        if column.position not in self._words:
            self._words[column.position] = self._parse_words(column)
        return self._words[column.position]

    def _parse_words(self, column: Column) -> pd.Categorical:
        codes, cells = _factorize(self._cells[column.position])
        if foreign := [code for code, cell in enumerate(cells) if not cell.isascii()]:
            self.source.word(Row(self.lines[np.argmax(codes == foreign[0])], []), cells[foreign[0]])
        words = np.array([*(unguarded(cell) or None for cell in cells), None], dtype=object)
        merged, distinct = pd.factorize(words)
        return pd.Categorical.from_codes(merged[codes], pd.Index(distinct, dtype=object))

    def truths(self, column: Column) -> np.ndarray:
        """A column of true and false, which empty cells are."""
        codes, cells = _factorize(self._cells[column.position])
        values = np.array([*(_TRUTHS.get(cell.lower(), number(cell)) for cell in cells), 0], float)
        self.reject(
            ~np.isin(values, (0, 1))[codes],
            lambda at: f"{column.name} is {self.cell(column, at)!r}, not true or false",
        )
        return (values == 1)[codes]

    def holds_times(self, column: Column) -> bool:
        """Whether a column holds dates or times since 1970, and not durations."""
        cells = self._cells[column.position]
        if cells.dtype.kind == "M":
            return True
        sample = pd.Series(cells[:: len(cells) // 200 + 1])
        values, wrong = self._parse_numbers(sample)
        dated = sum(bool(re.search(r"\d[-/:]\d", cell_text(cell))) for cell in sample[wrong])
        return dated > np.isfinite(values).sum() or is_epoch(values)

    def holds_clock(self, column: Column) -> bool:
        """Whether a column holds times of day, without their dates."""
        return any(_CLOCK.fullmatch(self.cell(column, at)) for at in range(len(self.lines))[:20])

    def times(self, column: Column, date: Column | None = None) -> pd.Series:
        """A column of times in UTC, from ISO 8601 or counted from 1970; NaT where it is empty.

        Times of day need the column of their `date`.
        """
        cells = self._cells[column.position]
        if date is not None:
            pairs = zip(self._cells[date.position], map(cell_text, cells), strict=True)
            joined = [clock and f"{cell_text(day)[:10]}T{clock}" for day, clock in pairs]
            cells = np.array(joined, dtype=object)
        cells = pd.Series(cells, dtype=cells.dtype, copy=False).reset_index(drop=True)
        sample = cells[:: len(cells) // 200 + 1]
        if cells.dtype.kind != "M" and is_epoch(self._parse_numbers(sample)[0]):
            times = epoch_times(self._parse_numbers(cells)[0])
        else:
            times = iso_times(cells)
        wrong = np.zeros(len(cells), dtype=bool)
        gaps = np.flatnonzero(times.isna())
        values, not_numbers = self._parse_numbers(cells.iloc[gaps].astype(object))
        wrong[gaps] = not_numbers | ~np.isnan(values)
        self.reject(
            wrong,
            lambda at: (
                f"{column.name} is {self.cell(column, at)!r}; write it as "
                "2020-01-31T23:59:58.5, in the Gregorian calendar, or as seconds since 1970"
            ),
        )
        return times

    def drop_summaries(self) -> None:
        """Set aside, with a warning, the rows of totals or means at the end of a spreadsheet."""
        for at in range(len(self.lines))[-5:]:
            cells = [self.cell(column, at) for column in self.columns]
            words = [cell for cell in cells if number(cell) is None]
            if len(words) != 1 or not _SUMMARY.fullmatch(words[0]):
                continue
            # A station may be called MEAN, but its row would have other words, or no gap.
            if "" in cells or not self._holds_words(self.columns[cells.index(words[0])]):
                place = self.source.place(self.lines[at])
                caution(f"rows that sum up the others, left out ({words[0]!r} in {place})")
                self.kept[at] = False

    def release(self) -> None:
        """Free the cells and the file's text, which are large, once all columns are read."""
        self._cells = {}
        self._words = {}
        self.source.release()

    def unused(self, used: Iterable[Column]) -> list[str]:
        """The headings of all other columns."""
        positions = {column.position for column in used}
        return [
            field for at, field in enumerate(self.header.fields) if field and at not in positions
        ]

    def report_unused(self, used: Iterable[Column]) -> None:
        """List the other columns for `geotomo info`."""
        unused = [field.removesuffix(IGNORED) for field in self.unused(used)]
        whose = f" of {self.source.name}" if self.source.is_companion else ""
        text = f"columns{whose} not used ({listing(unused, 30)})"
        once(text, lambda: note(text, len(unused)))  # however many files have them

    def _holds_words(self, column: Column) -> bool:
        return number(self.cell(column, 0)) is None

    def _whole_rows(self, rows: list[Row]) -> list[Row]:
        width = len(self.header.fields)
        too_long = set()
        for row in rows:
            if len(row.fields) > width:
                too_long.add(row.line)
                with skippable():
                    headings.check_width(self.source, self.header, [row])
                    too_long.remove(row.line)
        return [row for row in rows if row.line not in too_long]

    def _check_alignment(self, sample: list[Row]) -> None:
        """Between spaces, a heading of two words or an empty cell shifts all that follows it."""
        source = self.source.opening
        if not sample or not source.is_text or find_separator(source.lines):
            return
        width = len(self.header.fields)
        widest = max(len(row.fields) for row in sample)
        if widest < width:
            caution(
                f"headings beyond the {widest} columns of {source.name}: if a heading has a space "
                "in it, name the columns in order with columns=",
                width - widest,
            )
        elif (last := self._cells.get(width - 1)) is not None and last.dtype == object:
            short = self.lines[last == ""]
            caution(
                f"rows of {source.name} with too few fields (line {listing(short)}), taken to "
                "lack the last; between spaces, write a missing value as nan",
                len(short),
            )

    def _check_titles(self) -> None:
        """Rows above the header are titles, unless they are like the rows below it."""
        above = [
            row.line
            for row in self.source.opening.rows[:HEADER_ROWS]
            if row.line < self.header.line
            and not row.comment
            and len(row.fields) == len(self.header.fields) < 2 * count_numbers(row.fields)
        ]
        caution(
            f"rows of numbers above the headings of {self.source.name}, left out "
            f"(line {listing(above)})",
            len(above),
        )

    @staticmethod
    def _parse_numbers(cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which cells are neither numbers nor empty."""
        if cells.dtype.kind == "m":
            cells = pd.Series(cells).dt.total_seconds()
        if cells.dtype.kind in "fiub":
            if isinstance(cells, pd.Series):
                cells = cells.to_numpy(float, na_value=np.nan)
            return cells, np.zeros(len(cells), dtype=bool)
        codes, distinct = _factorize(cells)
        if (values := plain_floats([*distinct, ""])) is not None:
            return values[codes], np.zeros(len(codes), dtype=bool)
        parsed = [*map(number, distinct), np.nan]
        wrong = np.array([value is None for value in parsed])
        return np.array(parsed, dtype=float)[codes], wrong[codes]


def _factorize(cells: Any) -> tuple[np.ndarray, list[str]]:
    """A code for each cell, -1 where it is null, and the text of each code."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # lists, or other objects without a hash
        codes, distinct = pd.factorize(np.array([cell_text(cell) for cell in cells], dtype=object))
    return codes, [cell_text(cell) for cell in distinct.tolist()]
