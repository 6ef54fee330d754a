"""MCTomo: frequencies, then a flag for each station pair and `time sigma` lines after a 1."""

import logging
import re
from typing import Any

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import EARTH_RADIUS, from_local
from geotomo.io.accounting import note
from geotomo.io.dispersion.unused import report_extra_fields, report_repeated_periods
from geotomo.io.readers import reader
from geotomo.io.source import Location, Source
from geotomo.io.text.common import companion, counted_points, measurements, pair_ends, sample
from geotomo.io.text.fields import Row, leading_numbers
from geotomo.schema.units import magnitudes

logger = logging.getLogger(__name__)

_COLUMNS = ("travel_time", "travel_time_std")
_SETTINGS = {
    "wave": ("RAYLOV", {"1": "rayleigh", "0": "love"}),
    "velocity_type": ("PHASEGROUP", {"0": "phase", "1": "group"}),
}


def _recognise(source: Source) -> bool:
    rows = sample(source)
    if len(rows) < 3 or len(rows[0]) != 1 or not rows[1] or not rows[0][0].is_integer():
        return False
    return len(rows[1]) <= rows[0][0] and any(row in ([0], [1]) for row in rows[2:])


@reader(recognise=_recognise)
def read(
    source: Source,
    *,
    stations: Location | None = None,
    sources: Location | None = None,
    receivers: Location | None = None,
    origin: Any = None,
) -> pd.DataFrame:
    if origin is None:
        logger.info("%s: x and y are placed about 0°E, 0°N; give origin to move them", source.name)
        note("array in x and y, placed about 0°E, 0°N (give origin= to move it)")
    centre = magnitudes((0, 0) if origin is None else origin, "deg", "origin")
    if centre.shape != (2,) or not abs(centre[1]) <= 90:
        raise GeotomoError(f"origin must be (longitude, latitude), not {origin!r}")
    places = []
    for hint, given in (("sources", sources), ("receivers", receivers)):
        twin = source.name.lower().removesuffix(".gz").replace("times", hint)
        names = [name for name in (twin, f"s{hint}.dat", f"{hint}.dat") if hint in name]
        file = companion(source, hint, given or stations, names)
        east, north = counted_points(file, ["x", "y"]).T
        if (np.hypot(east, north) > np.pi * EARTH_RADIUS).any():
            raise GeotomoError(f"{file.name}: x and y reach round the Earth; are they in metres?")
        places.append(np.stack(from_local(east, north, (centre[0], centre[1]))[::-1], axis=1))
    starts, ends = places

    frequencies, rows = _frequencies(source)
    flagged, picks = _blocks(source, rows, len(starts) * len(ends), len(frequencies))
    table = measurements(source, picks, _COLUMNS)
    report_extra_fields(picks, _COLUMNS)
    table["travel_time"] = table["travel_time"].mask(table["travel_time"] == -1)
    # Frequencies are written as rounded reciprocals of round periods.
    periods = [float(f"{1 / frequency:.12g}") for frequency in frequencies]
    report_repeated_periods(periods)
    table["period"] = np.tile(periods, len(flagged))
    table = table.join(pair_ends(starts, ends, np.repeat(np.array(flagged, int), len(periods))))
    return table.assign(**_settings(source))


def _frequencies(source: Source) -> tuple[list[float], list[Row]]:
    rows = source.data_rows
    if not rows:
        raise GeotomoError(f"{source.name} is empty")
    count = source.numbers(rows[:1], ["the number of frequencies"]).item()
    frequencies: list[float] = []
    at = 1
    while len(frequencies) < count and at < len(rows):
        frequencies += leading_numbers(rows[at])
        at += 1
    if len(frequencies) != count or not all(value > 0 for value in frequencies or [0]):
        raise source.fault(rows[0], f"{count:g} positive frequencies must follow")
    return frequencies, rows[at:]


def _blocks(source: Source, rows: list[Row], pairs: int, size: int) -> tuple[list[int], list[Row]]:
    flagged, picks, at = [], [], 0
    for pair in range(pairs):
        if at >= len(rows):
            raise GeotomoError(f"{source.name} ends after {pair} of {pairs} station pairs")
        flag = leading_numbers(rows[at])
        if flag not in ([0], [1]):
            raise source.fault(rows[at], "expected a flag, 0 or 1, alone on the line")
        if flag == [1]:
            if at + size >= len(rows):
                raise source.fault(rows[at], f"the file ends before this pair's {size} times")
            flagged.append(pair)
            picks += rows[at + 1 : at + 1 + size]
            at += size
        at += 1
    if at < len(rows):
        raise source.fault(rows[at], f"the {pairs} station pairs ended before this line")
    return flagged, picks


def _settings(source: Source) -> dict[str, str]:
    """The wave and velocity type, from MCTomo's own settings if they are beside the data."""
    files = source.beside("MCTomo.inp")
    text = " ".join(" ".join(row.fields) for file in files for row in file.rows if not row.comment)
    found = {}
    for name, (key, meanings) in _SETTINGS.items():
        if match := re.search(rf"{key}\s*=\s*([01])\b", text, re.IGNORECASE):
            found[name] = meanings[match[1]]
    return found
