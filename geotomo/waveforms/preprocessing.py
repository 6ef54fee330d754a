"""From a station's raw traces to ground motion up, north and east on given sample times."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import listing, warn
from geotomo.waveforms.signal_processing import (
    band_pass,
    detrend,
    find_covered,
    find_runs,
    ramp,
    resample,
)

HORIZONTAL = ("N", "E", "1", "2")

# Responses are not divided out where they are this far below their greatest in the band.
_WATER_LEVEL = 1e-4
_FLAT_RUN = 50
# A lone N or E is used as it is, if it points within so many degrees of north or east.
_MAX_TURN = 20


@dataclass(frozen=True)
class Sensor:
    """How one trace was recorded. `start` is in seconds after the first time asked for."""

    start: float
    delta: float
    azimuth: float
    dip: float
    response: np.ndarray | None
    """Rows of frequency, gain and phase."""


@dataclass(frozen=True)
class Sampling:
    """The sample times to put motion on, and the periods to keep."""

    delta: float
    count: int
    band: tuple[float, float]


def select_usable(traces: pd.DataFrame, response: bool) -> pd.DataFrame:
    """The traces that can be compared with each other. The rest are named in a warning."""
    known = traces["response_index"] >= 0
    horizontals = traces["component"].where(traces["component"].isin(HORIZONTAL))
    alone = horizontals.groupby(traces["station"]).transform("nunique") == 1
    turn = traces["sensor_azimuth"] - traces["component"].map({"N": 0.0, "E": 90.0})
    faults = {
        "point away from north or east, and have no second horizontal to be rotated with": alone
        & (np.cos(np.radians(turn)) < np.cos(np.radians(_MAX_TURN))),
        "have no position; give stations= to gt.read": traces["station_latitude"].isna()
        | traces["station_longitude"].isna(),
        "have no response, unlike the rest; give response=False to use all as recorded": ~known
        & (response and known.any()),
        "are horizontal with no azimuth": traces["component"].isin(HORIZONTAL)
        & traces["sensor_azimuth"].isna(),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            names = listing(traces["station"][wrong].unique())
            warn(f"{wrong.sum():,} traces of {names} are left out: they {fault}")
    kept = traces[~np.any(list(faults.values()), axis=0)]
    return kept if response else kept.assign(response_index=-1)


def group_components(traces: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """One station's traces of one span as "Z", "T", or two horizontals under "NE"."""
    first = traces.drop_duplicates("component")
    groups = {letter: first[first["component"] == letter] for letter in "ZT"}
    for letters in ("12", "NE"):
        pair = first[first["component"].isin([*letters])]
        if len(pair) == 2 and abs(np.sin(np.radians(np.ptp(pair["sensor_azimuth"].values)))) > 0.5:
            groups["NE"] = pair
    return {name: group for name, group in groups.items() if len(group)}


def response_table(records: xr.Dataset) -> np.ndarray:
    """Each response's rows of frequency, gain and phase."""
    if "response_gain" not in records.coords:
        return np.empty((0, 3, 0))
    gain, phase = (records[f"response_{name}"].values for name in ("gain", "phase"))
    return np.stack(np.broadcast_arrays(records["response_frequency"].values, gain, phase), axis=1)


def sensors(
    traces: pd.DataFrame, zero: pd.Timestamp, delta: float, responses: np.ndarray
) -> list[Sensor]:
    """How each of these traces was recorded, timed from `zero`."""
    columns = ("start_time", "sensor_azimuth", "sensor_dip", "response_index")
    return [
        Sensor((start - zero).value / 1e9, delta, azimuth, dip, responses[at] if at >= 0 else None)
        for start, azimuth, dip, at in zip(*(traces[name] for name in columns), strict=True)
    ]


def mask_flat_runs(record: np.ndarray, at_ends: bool = True) -> np.ndarray:
    """The record with NaN for its runs of equal samples: a dead channel, or gaps that were
    filled."""
    flats = find_runs(record[1:] == record[:-1])
    flats = flats[flats[:, 1] - flats[:, 0] >= min(_FLAT_RUN, len(record) - 1)]
    if len(flats) and not at_ends:
        known = np.flatnonzero(np.isfinite(record))
        flats = flats[(flats[:, 0] > known[0]) & (flats[:, 1] < known[-1])]
    if len(flats):
        record = record.astype(np.float32)
        for first, last in flats:
            record[first : last + 1] = np.nan
    return record


def recover_motion(
    records: list[np.ndarray], recorded_by: list[Sensor], sampling: Sampling
) -> np.ndarray:
    """One row for one trace, or north and east for two horizontals. Gaps in any are NaN."""
    rows = np.array(
        [_filter_record(*one, sampling) for one in zip(records, recorded_by, strict=True)]
    )
    if len(rows) == 1:
        return -rows if recorded_by[0].dip > 45 else rows
    azimuths = np.radians([sensor.azimuth for sensor in recorded_by])
    axes = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    return np.einsum("ij,jk->ik", np.linalg.inv(axes).astype(np.float32), rows)


def direction(letter: str, heading: np.ndarray) -> np.ndarray:
    """The north and east parts of a horizontal component, for a wave with this heading.

    Radial is along the heading, and transverse 90° clockwise from it.
    """
    turn = {"N": 0 * heading, "E": 0 * heading + 90, "R": heading, "T": heading + 90}[letter]
    return np.stack([np.cos(np.radians(turn)), np.sin(np.radians(turn))], axis=-1)


def _filter_record(record: np.ndarray, sensor: Sensor, sampling: Sampling) -> np.ndarray:
    """Trend, taper, response, band-pass, clock offset and resampling, in one transform."""
    result = np.full(sampling.count, np.nan, dtype=np.float32)
    pieces = find_runs(np.isfinite(record))
    if not len(pieces):
        return result
    record, start = record[pieces[0, 0] : pieces[-1, 1]], sensor.start + pieces[0, 0] * sensor.delta
    pieces = pieces - pieces[0, 0]
    level = np.zeros(len(record), dtype=np.float32)
    for first, stop in pieces:
        piece = detrend(record[first:stop])
        edge = int(min(sampling.band[1] / sensor.delta, len(piece) / 20)) + 1
        rise = ramp(np.arange(edge), 0, edge)
        piece[:edge] *= rise
        piece[-edge:] *= rise[::-1]
        level[first:stop] = piece

    def span(first: int, stop: int) -> slice:
        offset = -start - first * sensor.delta
        return find_covered(
            (stop - first - 1) * sensor.delta, offset, sampling.delta, sampling.count
        )

    whole = span(0, len(record))
    if count := whole.stop - whole.start:
        offset = whole.start * sampling.delta - start
        gain = (
            None
            if sensor.response is None
            else partial(_invert_response, sensor.response, sampling.band)
        )
        result[whole] = resample(
            level, sensor.delta, offset, sampling.delta, count, sampling.band, gain
        )
    for before, after in pairwise(pieces):
        result[span(*before).stop : span(*after).start] = np.nan
    return result


def _invert_response(
    response: np.ndarray, band: tuple[float, float], frequency: np.ndarray
) -> np.ndarray:
    known, gain, phase = response
    floor = _WATER_LEVEL * gain[band_pass(known, *band) > 0].max(initial=gain.min())
    return np.interp(frequency, known, np.exp(-1j * phase) / np.maximum(gain, floor))
