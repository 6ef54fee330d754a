"""Names that a spreadsheet would take for a formula, a number or a date, kept as text in CSV.

Such a name is written after an apostrophe, which is dropped again when the file is read.
"""

import re

import pandas as pd

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|"
    "oct(ober)?|nov(ember)?|dec(ember)?"
)
_MISREAD = re.compile(
    r"[-=+@#].*"  # a formula or an error
    r"|true|false"
    rf"|(?=.*\d)([\d\W]|(?<=[\d.])[et](?=[-+\d])|(?<=[\d\s])[ap]m|(?<=\s)[ap]|{_MONTH})+",
    re.IGNORECASE | re.DOTALL,
)
# Spreadsheets show and save these as they are.
_SERIAL_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")


def guarded(names: pd.Series, *, of_events: bool = False) -> pd.Series:
    """The names as they are written. The plain serial numbers of events are left as numbers."""
    marked = {
        name: f"'{name}"
        for name in names.unique()
        if isinstance(name, str)
        and _is_misread(name)
        and not (of_events and _SERIAL_NUMBER.fullmatch(name))
    }
    return names.map(marked).fillna(names) if marked else names


def unguarded(cell: str) -> str:
    """The name that a cell stands for."""
    return cell[1:] if cell.startswith("'") and _is_misread(cell) else cell


def _is_misread(name: str) -> bool:
    # Looking past apostrophes gives one more to a name that would be read as guarded.
    return bool(_MISREAD.fullmatch(name.lstrip("'").strip()))
