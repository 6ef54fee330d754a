"""Correlations and earthquake records alike, as one waveform along each ray."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, listing, warn
from geotomo.parallel import compute
from geotomo.schema.measurements import ray_coordinates
from geotomo.schema.registry import END_POINTS, WAVES
from geotomo.schema.validation import ray_labels, validate
from geotomo.waveforms import preprocessing
from geotomo.waveforms.datasets import PAIR, as_correlations, as_records, fold, spacing
from geotomo.waveforms.frequency_time import FtanOptions
from geotomo.waveforms.path_geometry import geodesics

Loader = Callable[[], np.ndarray]

_COMPONENTS_OF_WAVE = {"rayleigh": ("ZZ", "RR"), "love": ("TT",)}
_RAYS_PER_BATCH = 128


@dataclass(frozen=True)
class Paths:
    """Rays, and for each wave the waveforms along them, from the source's time on."""

    rays: xr.Dataset
    distance: np.ndarray
    """The lengths that velocities refer to, km."""
    delta: float
    components: dict[str, str]
    loader: Callable[[str, slice], Loader]
    """For a wave and some rays, a call that gives their waveforms and can run elsewhere."""
    response_removed: bool | None = None
    """None for correlations, to which it does not apply."""

    @property
    def batches(self) -> list[slice]:
        return [
            slice(at, at + _RAYS_PER_BATCH) for at in range(0, len(self.distance), _RAYS_PER_BATCH)
        ]


def choose_words(option: str, given: str | Sequence[str], known: Sequence[str]) -> list[str]:
    """One or several of the `known` words, in their order."""
    listed = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, object))
    chosen = {choice(option, word, known) for word in listed}
    if not chosen:
        raise GeotomoError(f"{option} is empty; choose from {listing(known)}")
    return [word for word in known if word in chosen]


def build_paths(
    data: xr.Dataset, wave: Any, settings: FtanOptions, *, ellipsoid: bool, response: bool = True
) -> Paths:
    """The paths of either form of waveforms, for the waves asked for or all that are there."""
    data = validate(data, "waveforms")
    waves = None if wave is None else choose_words("wave", wave, WAVES)
    if "cross_correlation" in data:
        return _build_from_correlations(data, waves, ellipsoid)
    return _build_from_earthquakes(data, waves, settings, ellipsoid, response)


def _choose_components(found: dict[str, str], waves: list[str] | None, held: Any) -> dict[str, str]:
    if missing := [wave for wave in waves or () if wave not in found] or ([] if found else WAVES):
        raise GeotomoError(
            f"{' and '.join(map(str.title, missing))} waves cannot be measured on the components "
            f"{listing(held)}: Rayleigh waves need the vertical (ZZ or RR of correlations), and "
            "Love waves two horizontals or the transverse (TT)"
        )
    return {wave: found[wave] for wave in waves or found}


def _lengths(rays: xr.Dataset, ellipsoid: bool) -> tuple[np.ndarray, ...]:
    ends = [rays[name].values for name in END_POINTS]
    return geodesics(ends[:2], ends[2:], ellipsoid)


def _build_from_correlations(data: xr.Dataset, waves: list[str] | None, ellipsoid: bool) -> Paths:
    data = as_correlations(data, "ftan")
    if data.sizes.get("day", 1) != 1:
        raise GeotomoError("these are daily correlations; stack them first, or select one day")
    values = data["cross_correlation"].variable
    values = values.isel(day=0, missing_dims="ignore")
    held = data["component"].values.tolist()
    found = {
        wave: names[0]
        for wave, carriers in _COMPONENTS_OF_WAVE.items()
        if (names := [name for name in carriers if name in held])
    }
    components = _choose_components(found, waves, held)
    rays = xr.Dataset(coords=ray_labels(data))
    if "distance" not in rays.coords or "source" not in rays.coords:
        rays = xr.Dataset(coords=ray_coordinates(rays.to_dataframe().reset_index()))
    # Correlations that are still being made would be made again for each batch.
    if "window_count" in data.coords and "day" in data.coords:
        values = values.compute()

    def loader(wave: str, rows: slice) -> Loader:
        return partial(
            _load_folded, values[held.index(components[wave]), rows].data, data["lag"].values
        )

    return Paths(rays, _lengths(rays, ellipsoid)[0], spacing(data, "lag"), components, loader)


def _load_folded(values: Any, lag: np.ndarray) -> np.ndarray:
    return fold(compute(values)[0] if dask.is_dask_collection(values) else values, lag)


def _build_from_earthquakes(
    data: xr.Dataset,
    waves: list[str] | None,
    settings: FtanOptions,
    ellipsoid: bool,
    response: bool,
) -> Paths:
    records, traces = as_records(data, "ftan")
    if (unplaced := traces["event_time"].isna()).all():
        raise GeotomoError(
            "these records belong to no earthquake; give events= to gt.read, or for noise, "
            "correlate and stack them first"
        )
    if unplaced.any():
        warn(f"{unplaced.sum():,} traces are left out: they belong to no earthquake")
    traces = preprocessing.select_usable(traces[~unplaced], response)
    keys = ["event_time", "event_longitude", "event_latitude", "station"]
    stations = [own for _, own in traces.groupby(keys, sort=False)]
    if not stations:
        raise GeotomoError("none of the records can be used")
    rays = _event_rays(pd.concat([own[:1] for own in stations], ignore_index=True))
    distance, _, heading = _lengths(rays, ellipsoid)
    groups = [preprocessing.group_components(own) for own in stations]
    names = {name for group in groups for name in group}
    found = {"rayleigh": "Z"} if "Z" in names else {}
    found |= {"love": "T"} if names & {"NE", "T"} else {}
    components = _choose_components(found, waves, traces["component"].unique())

    delta = spacing(records, "time")
    responses = preprocessing.response_table(records)
    band = settings.band_of_all(distance)
    new_delta = delta * max(int(band[0] / 5 / delta), 1)
    length = (traces["start_time"] - traces["event_time"]).max().total_seconds()
    length = min(length + records.sizes["time"] * delta, 86400)
    # The band is wide, since any filter's skirts would bend the ridge.
    wide = band[0] / 2, band[1] * 2
    sampling = preprocessing.Sampling(new_delta, max(int(length / new_delta), 2), wide)
    values = records["waveform"].data

    def loader(wave: str, rows: slice) -> Loader:
        chosen = [
            group.get("Z") if wave == "rayleigh" else group.get("T", group.get("NE"))
            for group in groups[rows]
        ]
        recorded_by = [
            []
            if own is None
            else preprocessing.sensors(own, own["event_time"].iloc[0], delta, responses)
            for own in chosen
        ]
        needed = [row for own in chosen if own is not None for row in own.index]
        return partial(_load_ground_motion, values[needed], recorded_by, heading[rows], sampling)

    removed = bool((traces["response_index"] >= 0).any())
    return Paths(rays, distance, new_delta, components, loader, response_removed=removed)


def _event_rays(traces: pd.DataFrame) -> xr.Dataset:
    ends = traces.rename(columns=lambda name: name.replace("event", "source"))
    ends = ends.rename(columns=lambda name: name.replace("station", "receiver"))
    ends["source"] = traces["event_time"].dt.strftime("%Y-%m-%dT%H:%M:%S")
    origins = traces["event_time"].to_numpy("datetime64[ns]")
    return xr.Dataset(coords={**ray_coordinates(ends[PAIR]), "origin_time": ("ray", origins)})


def _load_ground_motion(
    values: Any,
    recorded_by: list[list[preprocessing.Sensor]],
    heading: np.ndarray,
    sampling: preprocessing.Sampling,
) -> np.ndarray:
    records = iter(compute(values)[0] if dask.is_dask_collection(values) else values)
    result = np.full((len(heading), sampling.count), np.nan, dtype=np.float32)
    for row, sensors in enumerate(recorded_by):
        own = [next(records) for _ in sensors]
        if own:
            gapped = [preprocessing.mask_flat_runs(one, at_ends=False) for one in own]
            rows = preprocessing.recover_motion(gapped, sensors, sampling)
            result[row] = (
                rows[0] if len(rows) == 1 else preprocessing.direction("T", heading[row]) @ rows
            )
        # One dead horizontal would pass for a transverse component.
        if any(np.fmax.reduce(one) == np.fmin.reduce(one) for one in own):
            result[row] *= 0
    return result
