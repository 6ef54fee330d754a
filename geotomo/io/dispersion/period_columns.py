"""baytomo's tables: a `# Periods:` line, then end points and one travel time a period."""

import re

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import LATITUDE_FIRST, sample, usual_width
from geotomo.io.text.fields import Row, leading_numbers
from geotomo.schema.registry import VELOCITY_TYPES, WAVES

_HEADER_ROWS = 100


def _periods_row(source: Source) -> Row:
    """The words after `# Periods:`; none if there is no such line."""
    for row in source.rows[:_HEADER_ROWS]:
        match = re.match(r"periods\b[^:]*:(.*)", " ".join(row.fields), re.IGNORECASE)
        if row.comment and match:
            return Row(row.line, [word.rstrip(",") for word in match[1].split()])
    return Row(0, [])


def _recognise(source: Source) -> bool:
    # A comment about periods may stand above any table; here only times follow the end points.
    count = len(leading_numbers(_periods_row(source)))
    return count > 0 and usual_width(sample(source)) >= 5 and not _names_velocity(source)


def _names_velocity(source: Source) -> bool:
    headers = (row for row in source.rows[:_HEADER_ROWS] if row.line < source.data_rows[0].line)
    return any(
        row.fields[-1].lower().startswith("vel") and "lat" in row.fields[0].lower()
        for row in headers
    )


@reader(recognise=_recognise)
def read(source: Source, *, periods: np.ndarray | None = None) -> pd.DataFrame:
    listed = _periods_row(source)
    stated = leading_numbers(listed)
    if stated and (rest := listed.fields[len(stated) :]) and re.match(r"\w?\.?\d", rest[0]):
        raise source.fault(listed, f"the period {rest[0]!r} is not a number")
    if not stated and periods is None:
        raise GeotomoError(f"{source.name} has no '# Periods:' line; give periods=")
    columns = np.array(stated or periods)
    for period in columns[pd.Index(columns).duplicated()]:
        raise source.fault(listed, f"the period {period:g} s is listed twice")
    count = len(columns)
    rows = source.data_rows
    for row in rows:
        if len(row.fields) > 5 + count and len(leading_numbers(row)) > 5 + count:
            raise source.fault(row, f"there are more times than the {count} periods")
    names = [*LATITUDE_FIRST, *(f"the time at {period:g} s" for period in columns), "std"]
    try:
        values = source.numbers(rows, names, 4 + count)
    except GeotomoError:
        rows = source.readable(rows, names, 4 + count)
        values = source.numbers(rows, names, 4 + count)
    table = pd.DataFrame(np.repeat(values[:, :4], count, axis=0), columns=list(LATITUDE_FIRST))
    table = table.assign(
        ray=np.repeat(np.arange(len(rows)), count),
        line=np.repeat([row.line for row in rows], count),
        period=np.tile(columns, len(rows)),
        travel_time=values[:, 4:-1].ravel(),
        travel_time_std=np.repeat(values[:, -1], count),
        **_stated_kinds(source),
    )
    if stated and periods is not None:
        table = table[np.isclose(table["period"].to_numpy()[:, None], periods).any(axis=1)]
    return table


def _stated_kinds(source: Source) -> dict[str, str]:
    comments = (row for row in source.rows[:_HEADER_ROWS] if row.comment)
    words = {word for row in comments for word in re.findall(r"[a-z]+", str(row.fields).lower())}
    named = {"wave": words & {*WAVES}, "velocity_type": words & {*VELOCITY_TYPES}}
    for name, found in named.items():
        note(f"header that names more than one {name}, so that neither is taken", len(found) > 1)
    return {name: found.pop() for name, found in named.items() if len(found) == 1}
