"""Geopsy's curves in text: `frequency slowness [stddev [weight [valid]]]`, in Hz and s/m."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, whole_number
from geotomo.io.accounting import bad_row, caution, note
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import measurements, runs_one_way, sample
from geotomo.io.text.fields import Row
from geotomo.schema.curves import to_period_and_velocity

COLUMNS = ("frequency", "slowness", "stddev", "weight", "valid")

_MARK = re.compile(r"curve name ?:|begin curve log", re.IGNORECASE)
_HEADINGS = re.compile(r"\|? ?frequency \(hz\) \|? ?slowness \(s/m\)", re.IGNORECASE)
# In s/m: from 10 km/s to 40 m/s.
_SLOWNESS_RANGE = (1e-4, 0.025)


def remarks(source: Source) -> list[str]:
    """The text of the first comments, also of those that a spreadsheet has put in quotes."""
    texts = ((row, " ".join(row.fields).strip()) for row in source.opening.rows[:200])
    return [text.lstrip("# ") for row, text in texts if row.comment or text.startswith("#")]


def _recognise(source: Source) -> bool:
    return any(_MARK.match(text) for text in remarks(source)) and _has_slownesses(source)


def _has_slownesses(source: Source) -> bool:
    rows = [row for row in sample(source.opening) if len(row) >= 2]
    least, most = _SLOWNESS_RANGE
    fits = sum(len(row) <= len(COLUMNS) and row[0] > 0 and least < row[1] < most for row in rows)
    return fits > 0.7 * len(rows)


def _recognise_bare(source: Source) -> bool:
    rows = [row for row in sample(source) if row]
    return len(rows) > 2 and _has_slownesses(source) and runs_one_way([row[0] for row in rows])


@reader(recognise=_recognise)
def read(source: Source, *, mode: Any = None) -> pd.DataFrame:
    """The file does not say its modes: `mode` is one number for each of its curves."""
    curves = _split_curves(source)
    if mode is None and len(curves) > 1:
        raise GeotomoError(
            f"{source.name} holds {len(curves)} curves and does not say their modes; give one for "
            f"each, as in mode={list(range(len(curves)))}, where 0 is the fundamental"
        )
    if mode is None:
        note("curve of no stated mode, taken as the fundamental (give mode= otherwise)")
    modes = [0] if mode is None else list(mode) if np.ndim(mode) else [mode] * len(curves)
    if len(modes) != len(curves):
        raise GeotomoError(f"mode= needs one number for each of the {len(curves)} curves")
    tables = [
        measurements(source, rows, COLUMNS, 2, skip_bad=True).assign(mode=whole_number("mode", own))
        for rows, own in zip(curves, modes, strict=True)
    ]
    return convert_points(source, pd.concat(tables, ignore_index=True))


@reader(recognise=_recognise_bare)
def read_bare(source: Source, *, mode: Any = None) -> pd.DataFrame:
    """The same without comments, as swprepost writes it for Dinver."""
    note("rows without headings, read as frequency (Hz) and slowness (s/m)", len(source.data_rows))
    return read(source, mode=mode)


def _split_curves(source: Source) -> list[list[Row]]:
    texts = ((row.line, " ".join(row.fields)) for row in source.rows if row.comment)
    starts = [line for line, text in texts if _MARK.match(text) or _HEADINGS.match(text)]
    curves: dict[int, list[Row]] = {}
    for row in source.data_rows:
        curves.setdefault(int(np.searchsorted(starts, row.line)), []).append(row)
    if not curves:
        raise GeotomoError(f"{source.name} has no 'frequency slowness' rows")
    return list(curves.values())


def convert_points(source: Source, points: pd.DataFrame) -> pd.DataFrame:
    """Measurements from Geopsy's points, which have `COLUMNS` and maybe a `line`."""
    invalid = points["valid"] == 0
    note("points marked as not valid, left out", invalid.sum())
    points = points[~invalid]
    sound = points["frequency"].between(0, 1e6, "right") & points["slowness"].between(0, 1, "right")
    for point in points[~sound].to_dict("records"):
        place = source.place(point["line"]) if "line" in point else source.name
        values = f"{point['slowness']:g} s/m at {point['frequency']:g} Hz"
        bad_row(GeotomoError(f"{place}: a slowness of {values} is impossible"))
    points = points[sound].reset_index(drop=True)
    if points["weight"].nunique() > 1:
        caution("points with unequal weights, which are not used", len(points))
    table = to_period_and_velocity(points.assign(slowness=1000 * points["slowness"]))
    table["velocity_std"] = table["velocity"] * _relative_errors(points)
    return table.drop(columns=["stddev", "weight", "valid"])


def _relative_errors(points: pd.DataFrame) -> pd.Series:
    """The relative error c of velocity, undoing Geopsy's two ways to state that of slowness.

    Version 2 has half the range in s/m, s c / (1 - c²). Version 3 has a factor, the mean of 1 + c
    and 1 / (1 - c). A 0, or a factor of 1, is no error at all.
    """
    stddev = points["stddev"]
    share = stddev / points["slowness"]
    of_range = 2 * share / (1 + np.hypot(1, 2 * share))
    of_factor = stddev - np.hypot(stddev - 1, 1)
    return of_factor.where(stddev >= 1, of_range).replace(0, np.nan)
