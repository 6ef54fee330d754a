"""DSurfTomo: blocks of `# lat lon period_index wave type`, then `lat lon velocity` lines."""

from itertools import pairwise

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError, listing
from geotomo.io.dispersion.unused import report_extra_fields, report_repeated_periods
from geotomo.io.readers import reader
from geotomo.io.source import Location, Source
from geotomo.io.text.common import LATITUDE_FIRST, coded, measurements, sample, usual_width
from geotomo.io.text.fields import Row, count_numbers, leading_numbers

Kind = tuple[str, str]

_WAVES = {2: "rayleigh", 1: "love"}
_TYPES = {0: "phase", 1: "group"}
_COLUMNS = (*LATITUDE_FIRST[2:], "velocity")
_CONTROL_LINES = 1000
_CONTROL_ORDER = [(wave, kind) for wave in ("rayleigh", "love") for kind in ("phase", "group")]


def _is_header(row: Row) -> bool:
    """One with a typing error counts, or its picks would pass to the station before."""
    mistyped = len(row.fields) == 5 and count_numbers(row.fields) == 4
    return row.comment and (mistyped or len(leading_numbers(row)) >= 2)


def _recognise(source: Source) -> bool:
    rows = source.rows[:100]
    return any(
        header.comment and len(leading_numbers(header)) == 5 and len(leading_numbers(row)) in (3, 4)
        for header, row in pairwise(rows)
    )


@reader(recognise=_recognise)
def read(
    source: Source, *, periods: np.ndarray | None = None, control: Location | None = None
) -> pd.DataFrame:
    headers = [row for row in source.rows if _is_header(row)]
    rows = source.data_rows
    if rows and (not headers or rows[0].line < headers[0].line):
        raise source.fault(rows[0], "expected a '# lat lon period_index wave type' line first")
    if usual_width(sample(source)) < 5:
        for row in (row for row in rows if len(row.fields) > 4 and len(leading_numbers(row)) > 4):
            raise source.fault(row, "expected 'lat lon velocity'; has this line lost its '#'?")
    blocks = measurements(source, headers, [*LATITUDE_FIRST[:2], "period_index", "wave", "type"])
    kinds = [
        (coded(source, row, "wave", wave, _WAVES), coded(source, row, "type", kind, _TYPES))
        for row, wave, kind in zip(headers, blocks["wave"], blocks["type"], strict=True)
    ]
    if periods is None:
        listed = _control_periods(source, control, set(kinds))
    else:
        listed = dict.fromkeys(kinds, tuple(periods))
    for own in set(listed.values()):
        report_repeated_periods(own)
    found = []
    for row, kind, index in zip(headers, kinds, blocks["period_index"], strict=True):
        if not (index.is_integer() and 1 <= index <= len(listed[kind])):
            raise source.fault(row, f"period index {index:g} is not in 1 to {len(listed[kind])}")
        found.append((*kind, listed[kind][int(index) - 1]))
    described = pd.DataFrame(found, columns=["wave", "velocity_type", "period"])
    blocks = blocks[list(LATITUDE_FIRST[:2])].join(described)
    table = measurements(source, rows, _COLUMNS, skip_bad=True)
    report_extra_fields(rows, _COLUMNS, serious=True)
    block = np.searchsorted([row.line for row in headers], table["line"]) - 1
    return table.join(blocks.iloc[block].reset_index(drop=True))


def _control_periods(
    source: Source, control: Location | None, kinds: set[Kind]
) -> dict[Kind, tuple[float, ...]]:
    files = source.beside("*.in") if control is None else [source.other(control)]
    name = source.name.lower().removesuffix(".gz")
    naming = [file for file in files if any(row.fields[0].lower() == name for row in file.rows)]
    readings = {
        tuple(sorted((kind, listed[kind]) for kind in kinds))
        for file in naming or files
        for listed in _readings(file)
        if all(listed.get(kind) for kind in kinds)
    }
    if len(readings) == 1:
        return dict(readings.pop())
    names = listing(file.name for file in naming or files)
    if readings:
        cause = f"{names} can be read as more than one list of periods"
    else:
        cause = f"{names} lists no periods for it" if files else "no *.in control file is beside it"
    raise GeotomoError(f"{source.name} numbers its periods, and {cause}; give periods= or control=")


def _readings(control: Source) -> list[dict[Kind, tuple[float, ...]]]:
    """Each run of lines that reads as four counts, each with its periods.

    The program's relatives differ in the lines above, so position says nothing. Those for Rayleigh
    waves alone have fewer counts, so a shorter run will do where there is no whole one.
    """
    rows = [
        row for row in control.rows[:_CONTROL_LINES] if not row.comment and leading_numbers(row)
    ]
    lines = [leading_numbers(row) for row in rows]
    labelled = [at for at, row in enumerate(rows) if "kmaxrc" in str(row.fields).lower()]
    readings = []
    for at in labelled or range(len(lines)):
        listed = {}
        for kind in _CONTROL_ORDER:
            if at >= len(lines) or len(lines[at]) != 1:
                break
            periods: list[float] = []
            count, at = lines[at][0], at + 1
            while len(periods) < count and at < len(lines):
                periods += lines[at]
                at += 1
            if len(periods) != count or min(periods, default=1) <= 0:
                break
            listed[kind] = tuple(periods)
        readings.append(listed)
    whole = [listed for listed in readings if len(listed) == len(_CONTROL_ORDER)]
    # Without its label, "1" and then any number would pass for a list.
    least = 1 if labelled else 2
    return whole or [one for one in readings if len(one.get(_CONTROL_ORDER[0], ())) >= least]
