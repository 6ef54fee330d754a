"""The body of a large text table, split by pandas' compiled parser.

This is only a faster way to the same cells. Whatever it cannot vouch for is left to `fields`.
"""

import io
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from geotomo.io.source import Source
from geotomo.io.text.decoding import plain_bytes
from geotomo.io.text.fields import Row, find_separator, plain_floats, split_line
from geotomo.limits import check_memory

_COMMENT = re.compile(rb'\n[ \t]*(?:#(?![NDVR][/IAEU])|%|!|//|"#")[^\n]*')
_LINE_BYTES = 300
# From 3.1 on pandas reads every digit unasked, and warns if it is asked.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def split_columns(
    source: Source, header: Row, sample: list[Row], wanted: Collection[int], text: Collection[int]
) -> tuple[np.ndarray, dict[int, np.ndarray]] | None:
    """The line of each row from the first of `sample` on, and the cells of the `wanted` columns.

    Columns that hold only plain numbers come as floats, unless they are `text`. The result is None
    if the file needs the slow way.
    """
    top = source.opening.lines
    separator = find_separator(top)
    first = sample[0].line
    if (
        not (separator or " ").isascii()
        or split_line(top[first - 1], separator) != sample[0].fields
    ):
        return None
    content = plain_bytes(source.content, source.encoding)
    if content is None:
        return None
    start = 0
    for _ in range(first - 1):
        start = content.index(b"\n", start) + 1
    count = content.count(b"\n", start) + (not content.endswith(b"\n"))
    check_memory(
        f"{source.name}, with about {count:,} lines,",
        _LINE_BYTES * count + len(content),
        "split it, and read the parts with a glob",
    )
    content, start = _blank_remarks(content, start, top[header.line - 1] if header.line else None)

    width = len(header.fields)
    numeric = [at for at in wanted if at not in text and _holds_numbers(sample, at)]
    for floats in (numeric, []):
        # One byte of each other column is enough to tell a blank row, or one that is too long.
        types: dict[int, Any] = dict.fromkeys(range(width + 1), "S1")
        types |= dict.fromkeys(wanted, object) | dict.fromkeys(floats, float)
        try:
            cells = _parse(content, start, separator, types)
        except pd.errors.ParserError:
            return None
        except ValueError:  # a cell that is no plain number; as text, its row can be named
            continue
        if len(cells) != count or _is_filled(cells[width].to_numpy()).any():
            return None
        if separator is None and width - 1 in floats and _ends_early(cells, floats):
            continue  # only text tells a short row from one that ends in nan
        filled = np.zeros(count, dtype=bool)
        for at in [*floats, *range(width)]:
            blank = np.flatnonzero(~filled)
            filled[blank] = _is_filled(cells[at].to_numpy()[blank])
        rows = slice(None) if filled.all() else filled
        return np.arange(first, first + count)[rows], {
            at: cells[at].to_numpy()[rows] for at in wanted
        }
    return None


def _blank_remarks(content: bytes, start: int, header: str | None) -> tuple[bytes, int]:
    """Comments and repeats of the header as blank lines, which keeps the lines' numbers."""
    repeat = f"\n{header}\n".encode() if header and header.strip() else None
    has_marks = any(content.find(mark, start) >= 0 for mark in (b"#", b"%", b"!", b"//"))
    if has_marks and _COMMENT.search(content, start):
        content, start = _COMMENT.sub(b"\n", content[start:]), 0
    if repeat and content.find(repeat, start) >= 0:
        content, start = content[start:].replace(repeat, b"\n\n"), 0
    return content, start


def _holds_numbers(sample: list[Row], position: int) -> bool:
    cells = [field for row in sample for field in row.fields[position : position + 1]]
    return plain_floats(cells) is not None


def _parse(
    content: bytes, start: int, separator: str | None, types: dict[int, Any]
) -> pd.DataFrame:
    file = io.BytesIO(content)
    file.seek(start)
    return pd.read_csv(
        file,
        sep=separator or r"\s+",
        names=list(types),
        dtype=types,
        engine="c",
        quoting=0 if separator else 3,
        skipinitialspace=separator is not None and b'"' in content,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values={at: ["", "nan", "NaN", "NA"] for at, kind in types.items() if kind is float},
        **_EXACT_FLOATS,
    )


def _ends_early(cells: pd.DataFrame, floats: list[int]) -> bool:
    return bool((cells[max(floats)].isna().to_numpy() & (cells[floats].count(axis=1) > 0)).any())


def _is_filled(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "f":
        return ~np.isnan(cells)
    codes, distinct = pd.factorize(cells.astype(object, copy=False))
    return np.array([*(bool(cell.strip()) for cell in distinct), False])[codes]
