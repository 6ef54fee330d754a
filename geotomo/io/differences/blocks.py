"""The lines of `dt.cc` and `dt.ct`: `# id1 id2 [otc]`, then `station numbers... phase`."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import bad_row, caution, note, skippable
from geotomo.io.arrivals.catalogue import TITLES, Line
from geotomo.io.arrivals.event_lists import read_id
from geotomo.io.source import Source
from geotomo.io.text.fields import Row, count_numbers

_HEADER = ["first", "second", "correction"]
_NOT_PLAIN = re.compile(rb"[^\w\s#.+*@:-]")


class Blocks(NamedTuple):
    """`pairs` has the two ids and the `correction`, NaN if none is stated.

    `rows` has `pair`, a position in `pairs`; `receiver`; `phase`; and the numbers between them.
    """

    pairs: pd.DataFrame
    rows: pd.DataFrame


def is_header(row: Row) -> bool:
    """Whether a row is `# id1 id2`, with or without a third number."""
    return row.comment and len(row.fields) == count_numbers(row.fields) in (2, 3)


def is_measurement(row: Row, numbers: int) -> bool:
    """Whether a row is a station, so many numbers and a phase."""
    is_shaped = not row.comment and len(row.fields) == numbers + 2
    return is_shaped and count_numbers(row.fields[1:]) == numbers


def read_blocks(source: Source, columns: Sequence[str]) -> Blocks:
    """`columns` names the numbers of a measurement."""
    blocks = _read_plain(source, columns) if source.is_text else None
    return blocks or _read_by_row(source, columns)


def _read_plain(source: Source, columns: Sequence[str]) -> Blocks | None:
    """A file as a program writes it, at the speed that millions of lines need; None for another."""
    if _NOT_PLAIN.search(source.content):
        return None
    names = ["receiver", *columns, "phase", "further"]
    # A header's ids fall under the first two numbers, and its correction under the next field.
    types = dict.fromkeys(names, "category") | dict.fromkeys(columns, "float64")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            table = pd.read_csv(
                io.BytesIO(source.content.replace(b"#", b"# ")),
                sep=r"\s+",
                names=names,
                index_col=False,
                dtype=types,  # type: ignore[arg-type]
                quoting=csv.QUOTE_NONE,
                keep_default_na=False,
                na_values=[""],
            )
        starts = (table["receiver"] == "#").to_numpy()
        pairs = table.loc[starts, names[1:4]].astype(object).astype(float).set_axis(_HEADER, axis=1)
    except (ValueError, TypeError, pd.errors.ParserWarning):
        return None
    rows = table[~starts].assign(pair=np.cumsum(starts)[~starts] - 1)
    ids = pairs[_HEADER[:2]].to_numpy()
    is_sound = (
        starts[:1].all()
        and table["further"].isna().all()
        and table.loc[starts, names[4]].isna().all()
        and rows["phase"].notna().all()
        and all(np.isfinite(rows[name]).all() for name in columns)
        and (np.abs(ids) < 2**53).all()
        and (ids % 1 == 0).all()
        and not np.isinf(pairs["correction"]).any()
    )
    if not is_sound:
        return None
    words = {name: rows[name].cat.remove_unused_categories() for name in ("receiver", "phase")}
    if count_numbers(list(words["phase"].cat.categories)):
        return None
    for name in _HEADER[:2]:
        codes, distinct = pd.factorize(pairs[name].to_numpy(np.int64))
        pairs[name] = distinct.astype(str).astype(object)[codes]
    return Blocks(pairs.reset_index(drop=True), rows.drop(columns="further").assign(**words))


def _read_by_row(source: Source, columns: Sequence[str]) -> Blocks:
    pairs = []
    rows = []
    pair = None
    has_begun = False
    for row in source.rows:
        if _starts_pair(row):
            has_begun = True
            pair = None
            with skippable():
                pairs.append(_read_header(source, row))
                pair = len(pairs) - 1
        elif row.comment or not (has_begun or is_measurement(row, len(columns))):
            note(TITLES)
        elif pair is None:
            bad_row(
                source.fault(row, "this time has no line '# id1 id2' above it that can be read")
            )
        else:
            with skippable():
                rows.append((pair, *_read_measurement(source, row, columns)))
    table = pd.DataFrame(rows, columns=["pair", "receiver", *columns, "phase"])
    return Blocks(
        pd.DataFrame(pairs, columns=_HEADER).astype(dict.fromkeys(_HEADER[:2], object)),
        table.astype({"receiver": "category", "phase": "category"}),
    )


def _starts_pair(row: Row) -> bool:
    """A header with a typing error counts, or its times would pass to the pair before."""
    if row.comment:
        return len(row.fields) <= 4 and any(field[:1].isdigit() for field in row.fields[:2])
    return (
        len(row.fields) == count_numbers(row.fields) in (2, 3)
        and "".join(row.fields[:2]).isdecimal()
    )


def _read_header(source: Source, row: Row) -> tuple[str, str, float]:
    line = Line(source, row.line)
    if not row.comment:
        raise line.fault("expected a time; has this pair's line lost its '#'?")
    if len(row.fields) not in (2, 3):
        raise line.fault("expected '# id1 id2', and in dt.cc the origin time correction")
    first, second = (
        field.lstrip("0") or "0" if field.isdecimal() else read_id(line, line.value(field, "an id"))
        for field in row.fields[:2]
    )
    correction = line.value(row.fields[2], "the correction") if row.fields[2:] else np.nan
    return first, second, correction


def _read_measurement(source: Source, row: Row, columns: Sequence[str]) -> list[str | float]:
    line = Line(source, row.line)
    width = len(columns) + 2
    if len(row.fields) < width or count_numbers(row.fields[width - 1 : width]):
        raise _misshapen(line, columns)
    caution("times with fields after their phase, which are not used", len(row.fields) > width)
    numbers = map(line.value, row.fields[1:], columns)
    return [line.word(row.fields[0]), *numbers, line.word(row.fields[width - 1])]


def _misshapen(line: Line, columns: Sequence[str]) -> GeotomoError:
    return line.fault(f"expected 'station {' '.join(columns)} phase'")
