"""Differential times by correlating two events' records about their picks."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from geotomo.differential.delays import LOBES, Outcome, measure_delays
from geotomo.errors import GeotomoError, listing, warn
from geotomo.parallel import run_all
from geotomo.schema.differential_times import Links
from geotomo.schema.units import magnitude, magnitudes
from geotomo.waveforms.datasets import as_records, spacing

# In samples and cycles a sample, so that they suit a mine as well as a region.
_USUAL_WINDOW = np.array([30, 70])
_USUAL_BAND = np.array([0.02, 0.15])
_USUAL_LAG = 30
_S_WINDOW = 1.5
_LEAST_WINDOW = 10
_LEAST_ERROR = 0.01
_SAMPLES_AT_ONCE = 20_000_000
_LOSSES = {
    Outcome.NO_RECORD: "pairs of picks without both records, or at a gap or an end, left out",
    Outcome.DISSIMILAR: "pairs of waveforms below min_coefficient, left out",
    Outcome.AMBIGUOUS: "pairs of waveforms without one clear peak within max_lag, left out",
}


@dataclass(frozen=True)
class _Settings:
    """Lengths are in samples, for P and for S, and `band` is in cycles a sample."""

    delta: float
    before: np.ndarray
    after: np.ndarray
    lags: int
    band: np.ndarray
    min_coefficient: float


def correlate_picks(
    waveforms: xr.Dataset, links: Links, first: np.ndarray, second: np.ndarray, **options: Any
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, int]]:
    """Which pairs of rows of `links` gave a time; their columns; and counts of the others."""
    records, traces = as_records(waveforms, "differences")
    settings = _settings(spacing(records, "time"), **options)
    if links.events["origin_time"].isna().all():
        raise GeotomoError("the events have no origin times, so their records cannot be found")
    traces["own_station"] = _match_stations(traces["station"], links.stations.index)
    if "channel" not in traces:
        traces["channel"] = traces["component"]
    of_station = traces.groupby("own_station").indices
    groups = {
        station: rows
        for station, rows in pd.Series(first).groupby(links.station[first]).indices.items()
        if station in of_station
    }
    calls = [
        partial(
            _measure_station,
            records["waveform"].variable[of_station[station]],
            traces.iloc[of_station[station]],
            _pick_table(links, np.union1d(first[rows], second[rows])),
            np.column_stack([first[rows], second[rows]]),
            settings,
        )
        for station, rows in groups.items()
    ]
    found = np.full((len(first), 4), float(Outcome.NO_RECORD))
    for rows, part in zip(groups.values(), run_all(calls, "correlating"), strict=True):
        found[rows] = part
    correction, coefficient, error, outcome = found.T
    losses = {text: int((outcome == reason).sum()) for reason, text in _LOSSES.items()}
    kept = outcome == Outcome.MEASURED
    report = "; ".join(f"{count:,} {text}" for text, count in losses.items() if count)
    if not kept.any():
        raise GeotomoError(f"no differential time could be measured: {report}")
    if kept.mean() < 0.5 or losses[_LOSSES[Outcome.NO_RECORD]]:
        warn(f"{kept.sum():,} of {len(kept):,} differential times were measured: {report}")
    columns = {
        "differential_time": links.time[first] - links.time[second] + correction,
        "differential_time_std": error,
        "correlation_coefficient": coefficient,
    }
    return kept, {name: values[kept] for name, values in columns.items()}, losses


def _settings(
    delta: float,
    window: Any = None,
    band: Any = None,
    max_lag: Any = None,
    min_coefficient: float = 0.7,
) -> _Settings:
    if window is None:
        lengths = np.outer(_USUAL_WINDOW, [1, _S_WINDOW])
    else:
        seconds = magnitudes(window, "s", "window")
        if seconds.shape != (2,) or not (seconds >= 0).all() or not np.isfinite(seconds).all():
            raise GeotomoError(f"window is the seconds (before, after) a pick, not {window!r}")
        if seconds.sum() < _LEAST_WINDOW * delta:
            raise GeotomoError(f"window needs {_LEAST_WINDOW} samples, which are {delta:g} s apart")
        lengths = np.outer(seconds / delta, [1, 1])
    corners = _USUAL_BAND if band is None else magnitudes(band, "Hz", "band") * delta
    if corners.shape != (2,) or not 0 < corners[0] < corners[1] <= 0.4 + 1e-9:
        raise GeotomoError(
            f"band is two rising frequencies, up to {0.4 / delta:g} Hz for these records, not "
            f"{band!r}"
        )
    lags = _USUAL_LAG
    if max_lag is not None:
        lags = int(np.ceil(magnitude(max_lag, "s", "max_lag", positive=True) / delta))
    least = magnitude(min_coefficient, "1", "min_coefficient", positive=True)
    if least >= 1:
        raise GeotomoError(f"min_coefficient is between 0 and 1, not {min_coefficient!r}")
    before, after = np.rint(lengths).astype(int)
    return _Settings(delta, before, after, lags + LOBES + 2, corners, least)


def _match_stations(recorded: pd.Series, picked: pd.Index) -> np.ndarray:
    """For each trace, the number of its station among the picks', or -1.

    NET.STA matches NET.STA, NETSTA, and STA if only one network has that code.
    """

    def spellings(name: str) -> tuple[str, str]:
        parts = str(name).upper().partition("@")[0].split(".")
        return "".join(parts[:2]), parts[min(1, len(parts) - 1)]

    own = pd.DataFrame(map(spellings, picked), columns=["full", "code"])
    names = recorded.unique()
    theirs = pd.DataFrame(map(spellings, names), columns=["full", "code"])
    numbers = {}
    for name, (full, code) in zip(names, theirs.to_numpy(), strict=True):
        found = own.index[own["full"] == full]
        if not len(found) and (theirs["code"] == code).sum() == 1:
            found = own.index[(own["code"] == code) & ((own["full"] == code) | (full == code))]
        numbers[name] = found[0] if len(found) == 1 else -1
    if max(numbers.values()) < 0:
        raise GeotomoError(
            f"the records' stations ({listing(names)}) are not the picks' ({listing(picked)})"
        )
    return recorded.map(numbers).to_numpy()


def _pick_table(links: Links, rows: np.ndarray) -> pd.DataFrame:
    """One station's picks by their rows, with the seconds `to_s` that a P window may last."""
    picks = pd.DataFrame({"event": links.first[rows], "wave": links.wave[rows]}, rows)
    time = links.time[rows]
    origin = links.events["origin_time"].to_numpy()[picks["event"]]
    picks["time"] = origin + np.rint(time * 1e9).astype("timedelta64[ns]")
    s_time = pd.Series(time, picks["event"])[picks["wave"].to_numpy() == 1]
    to_s = s_time.reindex(picks["event"]).to_numpy() - time
    # Without an S pick, Vp/Vs is taken to be at least 1.6.
    picks["to_s"] = np.where(picks["wave"] == 0, np.where(to_s > 0, to_s, 0.6 * time), np.inf)
    return picks


def _measure_station(
    samples: xr.Variable,
    traces: pd.DataFrame,
    picks: pd.DataFrame,
    pairs: np.ndarray,
    settings: _Settings,
) -> np.ndarray:
    """For each pair: what to add to the picks' difference, the coefficient, the standard error
    and the `Outcome`."""
    channel, names = pd.factorize(traces["channel"])
    is_vertical = np.zeros(len(names), bool)
    is_vertical[channel] = traces["component"] == "Z"
    windows, early = _cut_windows(samples, traces.assign(channel=channel), picks, settings)
    pairs = picks.index.get_indexer(pairs.ravel()).reshape(-1, 2)
    wave = picks["wave"].to_numpy()[pairs[:, 0]]
    room = picks["to_s"].to_numpy()[pairs].min(axis=1) / settings.delta
    after = np.clip(room, settings.after[wave] / 4, settings.after[wave]).astype(int)
    lengths = settings.before[wave] + after
    found = np.full((len(pairs), 4), float(Outcome.NO_RECORD))
    for wanted, channels in ((wave == 1, ~is_vertical), (True, is_vertical)):
        rows = np.flatnonzero(wanted & (found[:, 3] == Outcome.NO_RECORD))
        if not (len(rows) and channels.any()):
            continue
        own = np.ascontiguousarray(windows[:, channels])
        found[rows] = measure_delays(
            own, pairs[rows], lengths[rows], settings.lags, settings.min_coefficient
        )
        apart = early[pairs[rows, 1]][:, channels] - early[pairs[rows, 0]][:, channels]
        mean = np.nansum(apart, axis=1) / np.maximum(np.isfinite(apart).sum(axis=1), 1)
        found[rows, 0] = (mean - found[rows, 0]) * settings.delta
    independent = 2 * np.diff(settings.band) * lengths
    found[:, 2] = np.sqrt(found[:, 2] / independent + _LEAST_ERROR**2) * settings.delta
    return found


def _cut_windows(
    samples: xr.Variable, traces: pd.DataFrame, picks: pd.DataFrame, settings: _Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Filtered (pick, channel, sample) windows, and the fraction of a sample that each is early.

    Both are NaN where no record covers a window.
    """
    wave = picks["wave"].to_numpy()
    lengths = (settings.before + settings.after + 2 * settings.lags)[wave]
    shape = len(picks), traces["channel"].max() + 1
    windows = np.full((*shape, lengths.max()), np.nan, np.float32)
    early = np.full(shape, np.nan)
    sections = signal.butter(4, 2 * settings.band, "bandpass", output="sos")
    margin = int(3 / settings.band[0])
    count = samples.shape[1]
    times = picks["time"].to_numpy()
    order = np.argsort(times)
    starts = traces["start_time"].to_numpy()
    span = np.timedelta64(round(count * settings.delta * 1e9), "ns")
    bounds = np.searchsorted(times[order], np.column_stack([starts, starts + span]))
    needed = np.flatnonzero(bounds[:, 1] > bounds[:, 0])
    for batch in np.array_split(needed, len(needed) * count // _SAMPLES_AT_ONCE + 1):
        for trace, values in zip(batch, samples[batch].values, strict=True):
            channel = traces["channel"].iat[trace]
            for pick in order[slice(*bounds[trace])]:
                place = (times[pick] - starts[trace]) / np.timedelta64(1, "s") / settings.delta
                start = round(place) - settings.before[wave[pick]] - settings.lags
                cut = _filter_window(values, start, lengths[pick], margin, sections)
                if cut is not None:
                    windows[pick, channel, : len(cut)] = cut
                    early[pick, channel] = place - round(place)
    return windows, early


def _filter_window(
    values: np.ndarray, start: int, length: int, margin: int, sections: np.ndarray
) -> np.ndarray | None:
    """A window, filtered with what the record has of a `margin` before it, at a peak of 1."""
    stop = start + length
    if start < 0 or stop > len(values) or not 0 < np.ptp(values[start:stop]) < np.inf:
        return None
    first = max(start - margin, 0)
    first += np.flatnonzero(~np.isfinite(values[first:start])).max(initial=-1) + 1
    piece = values[first:stop].astype(float)
    # Causal, so that a large S wave cannot ring into the P window. Both records are delayed alike.
    cut = signal.sosfilt(sections, piece - piece[0])[start - first :]
    return cut / np.abs(cut).max()
