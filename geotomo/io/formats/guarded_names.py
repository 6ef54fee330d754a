"""CSV in which names may be guarded against spreadsheets, as geotomo writes it."""

from functools import wraps
from typing import Any

import pandas as pd

from geotomo.io.formats import named_columns
from geotomo.io.source import Source
from geotomo.io.spreadsheets import unguarded


@wraps(named_columns.read)
def read(source: Source, **hints: Any) -> pd.DataFrame:
    if b"'" in source.content:
        for row in source.rows:
            row.fields[:] = map(unguarded, row.fields)
    return named_columns.read(source, **hints)
