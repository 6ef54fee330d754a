"""Excel workbooks, Parquet files and DataFrames as rows of cells, like those of a text file."""

import io
import warnings
from datetime import date, time
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing, unknown
from geotomo.io.accounting import caution
from geotomo.io.text.fields import Row, is_comment

_EXTRA = "pip install 'geotomo[tables]'"


def is_parquet(content: bytes) -> bool:
    """Whether a file has Parquet's mark, and is not text that happens to start with it."""
    return content.startswith(b"PAR1") and b"\0" in content[:2000]


def is_workbook(content: bytes) -> bool:
    """Whether a file is a zip that holds an Excel workbook."""
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    """The table in a Parquet file."""
    try:
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise GeotomoError(f"{name} is a Parquet file, which needs pyarrow: {_EXTRA}") from None
    except Exception as error:  # each engine has errors of its own
        raise GeotomoError(f"{name} is a damaged Parquet file: {error}") from None


def read_workbook(content: bytes, name: str, sheet: str | None) -> list[Row]:
    """The rows of one sheet, by default the first that holds anything, with the sheet's numbers."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            sheets = pd.read_excel(
                io.BytesIO(content), None, header=None, dtype=object, na_filter=False
            )
    except ImportError:
        raise GeotomoError(
            f"{name} is an Excel workbook, which needs openpyxl: {_EXTRA}, or save the sheet as CSV"
        ) from None
    except Exception as error:  # from zipfile, the XML parser or openpyxl
        raise GeotomoError(f"{name} is a damaged Excel workbook: {error}") from None
    filled = [title for title, cells in sheets.items() if not cells.empty]
    if sheet is None:
        if not filled:
            raise GeotomoError(f"{name} is empty")
        sheet = filled[0]
        caution(
            f"other sheets of {name} ({listing(filled[1:])}), not read: sheet= chooses one",
            len(filled) - 1,
        )
    if str(sheet) not in sheets:
        raise unknown(f"sheet of {name}:", sheet, sheets)
    cells = sheets[str(sheet)]
    margin = int(np.argmax((cells != "").any())) if cells.size else 0
    return _split_cells(cells.iloc[:, margin:], first_line=1, has_comments=True)


def index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with the named levels of its index as columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def frame_rows(frame: pd.DataFrame) -> list[Row]:
    """The headings as row -1, and then the rows from 0. Numbered columns have no headings."""
    rows = _split_cells(frame, first_line=0, has_comments=False)
    if pd.api.types.is_integer_dtype(frame.columns):
        return rows
    return [Row(-1, [cell_text(heading) for heading in frame.columns]), *rows]


def cell_text(cell: Any) -> str:
    """A cell as it would be written in a text file."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return ""
    if isinstance(cell, float | np.floating):
        # A column of whole numbers turns to floats as soon as one is missing.
        return str(cell).removesuffix(".0")
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _split_cells(cells: pd.DataFrame, first_line: int, has_comments: bool) -> list[Row]:
    rows = []
    for line, values in enumerate(cells.itertuples(index=False, name=None), first_line):
        fields = [" ".join(cell_text(value).split("\n")) for value in values]
        while fields and not fields[-1]:
            fields.pop()
        comment = has_comments and bool(fields) and is_comment(fields[0])
        if comment:
            fields[:1] = filter(None, [fields[0].lstrip("#%!/ ")])
        if fields:
            rows.append(Row(line, fields, comment))
    return rows
