"""Phase velocity between two stations that lie in line with an earthquake."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import wrap
from geotomo.schema.measurements import ray_coordinates
from geotomo.schema.provenance import record
from geotomo.schema.registry import END_POINTS
from geotomo.schema.registry import MeasurementStatus as Status
from geotomo.schema.units import magnitude
from geotomo.waveforms import picking
from geotomo.waveforms.cycle_ambiguity import reference_curve
from geotomo.waveforms.datasets import PAIR, as_records
from geotomo.waveforms.dispersion_curves import MeasuredDispersion
from geotomo.waveforms.path_geometry import geodesics
from geotomo.waveforms.paths import Paths, build_paths

# Both stations are far from the source, so a fraction of a wavelength between them will do.
_MIN_CYCLES = 0.3
# An earthquake is left out beyond so many robust standard deviations, and this share of velocity.
_OUTLIER_DEVIATIONS = 4
_OUTLIER_SHARE = 0.01
_MAD_TO_STD = 1.4826


def two_station(
    records: xr.Dataset,
    periods: Any,
    *,
    wave: str | Sequence[str] | None = None,
    max_angle: Any = 2.0,
    max_deviation: Any = 7.0,
    velocities: Any = None,
    min_snr: float = 7.0,
    min_wavelengths: float = 1.0,
    reference: Any = None,
    alpha: float | None = None,
    response: bool = True,
    ellipsoid: bool = True,
) -> xr.Dataset:
    """Phase velocity between stations on one great circle with an earthquake.

    The fundamental mode is isolated at each station as in `ftan`, whose options these are. Then
    c = ω (d₂ - d₁) / (phase lag + 2πN) for each earthquake, and each pair's are averaged, leaving
    out any that lie far from the rest.

    Parameters
    ----------
    max_angle
        The most that the two stations' azimuths differ at the earthquake, degrees.
    max_deviation
        The most that the path between the stations turns from the wave's heading, degrees.
        Without it, neighbours side by side would count as in line with any distant earthquake.

    Returns
    -------
    xarray.Dataset
        Dispersion picks, one ray a pair, with `measurement_count` earthquakes and their
        `velocity_spread`. `velocity_std` is the error of the mean: from the noise or from the
        spread, whichever gives more.
    """
    options = {name: value for name, value in locals().items() if name != "records"}
    settings = picking.check_options(records, periods, velocities=velocities, alpha=alpha)
    thresholds = picking.check_thresholds(min_snr, min_wavelengths)
    limits = [
        magnitude(options[name], "deg", name, positive=True)
        for name in ("max_angle", "max_deviation")
    ]
    paths = build_paths(
        as_records(records, "two_station")[0],
        wave,
        settings,
        ellipsoid=ellipsoid,
        response=response,
    )
    near, far = _find_aligned(paths, *limits)
    if not len(near):
        raise GeotomoError(
            f"no two stations are in line with an earthquake, within max_angle={limits[0]:g} and "
            f"max_deviation={limits[1]:g} degrees"
        )
    pairs, number = _number_pairs(paths.rays, near, far)
    distance = paths.distance[far] - paths.distance[near]
    guide = picking.choose_tracking_periods(settings, paths)
    asked = np.searchsorted(guide, settings.periods)

    results = []
    for name in paths.components:
        expected = reference_curve(reference, name, guide)
        curve = _subtract_stations(picking.measure_paths(paths, name, settings, guide), near, far)
        lag = picking.resolve_phase(
            curve, distance, guide, wave=name, reference=expected, min_cycles=_MIN_CYCLES
        )
        time, error = (values * guide / (2 * np.pi) for values in (lag, curve.lag_error))
        phase = replace(curve, time=time, time_error=error)
        single = picking.apply_thresholds(
            phase, distance[:, None], guide, thresholds, group_time=curve.time
        )
        results.append(_average_events({key: one[:, asked] for key, one in single.items()}, number))
    columns = {field: np.array([[one[field]] for one in results]) for field in results[0]}
    rays = xr.Dataset(coords=ray_coordinates(pairs))
    axes = {"wave": list(paths.components), "velocity_type": ["phase"], "period": settings.periods}
    picks = picking.build_picks(columns, rays, axes, records)
    options["response"] = paths.response_removed
    return record(picks, "two_station", **options | {"periods": settings.periods})


def _find_aligned(
    paths: Paths, max_angle: float, max_deviation: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rays to the nearer and the further station of each aligned pair, for each earthquake."""
    ends = np.array([paths.rays[name].values for name in END_POINTS])
    _, leaving, arriving = geodesics(ends[:2], ends[2:])
    found = []
    events = paths.rays.to_dataframe().groupby(["origin_time", *END_POINTS[:2]], sort=False)
    for rows in events.indices.values():
        rows = rows[np.argsort(paths.distance[rows])]
        near, far = rows[np.array(np.triu_indices(len(rows), 1))]
        close = np.abs(wrap(leaving[far] - leaving[near])) <= max_angle
        near, far = near[close], far[close]
        length, onward, _ = geodesics(ends[2:, near], ends[2:, far])
        in_line = (np.abs(wrap(onward - arriving[near])) <= max_deviation) & (length > 0)
        found.append([near[in_line], far[in_line]])
    near, far = np.hstack(found)
    return near, far


def _number_pairs(
    rays: xr.Dataset, near: np.ndarray, far: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct pairs, whichever way waves crossed them, and each measurement's pair."""
    name, longitude, latitude = (rays[key].values for key in ("receiver", *END_POINTS[2:]))
    a, b = np.where(name[near] < name[far], [near, far], [far, near])
    columns = name[a], name[b], longitude[a], latitude[a], longitude[b], latitude[b]
    groups = pd.DataFrame(dict(zip(PAIR, columns, strict=True))).groupby(PAIR[:2])
    return groups.first().reset_index(), groups.ngroup().to_numpy()


def _subtract_stations(
    curve: MeasuredDispersion, near: np.ndarray, far: np.ndarray
) -> MeasuredDispersion:
    return MeasuredDispersion(
        status=np.where(curve.status[near] == Status.PICKED, curve.status[far], curve.status[near]),
        snr=np.minimum(curve.snr[near], curve.snr[far]),
        time=curve.time[far] - curve.time[near],
        time_error=np.hypot(curve.time_error[near], curve.time_error[far]),
        lag=curve.lag[far] - curve.lag[near],
        lag_error=np.hypot(curve.lag_error[near], curve.lag_error[far]),
    )


def _average_events(single: dict[str, np.ndarray], pair: np.ndarray) -> dict[str, np.ndarray]:
    """Each pair's mean over earthquakes. They weigh alike: their paths err more than their
    noise."""
    velocity, error, snr = (
        pd.DataFrame(single[name]) for name in ("velocity", "velocity_std", "snr")
    )
    off = (velocity - velocity.groupby(pair).transform("median")).abs()
    scale = np.maximum(_MAD_TO_STD * off.groupby(pair).transform("median"), error)
    kept = off <= np.maximum(_OUTLIER_DEVIATIONS * scale, _OUTLIER_SHARE * velocity)
    groups = velocity.where(kept).groupby(pair)
    count, spread = groups.count().to_numpy(), groups.std().to_numpy()
    noise = np.sqrt((error.where(kept) ** 2).groupby(pair).mean().to_numpy())
    # A pair without a pick gets its commonest reason.
    votes = np.zeros((len(Status), *count.shape), dtype=int)
    np.add.at(votes, (single["measurement_status"], pair[:, None], np.arange(count.shape[1])), 1)
    return {
        "velocity": groups.mean().to_numpy(),
        "velocity_std": np.fmax(noise, spread) / np.sqrt(np.maximum(count, 1)),
        "velocity_spread": spread,
        "snr": snr.where(kept).groupby(pair).mean().fillna(snr.groupby(pair).max()).to_numpy(),
        "measurement_count": count,
        "measurement_status": np.where(count > 0, Status.PICKED, votes.argmax(axis=0)),
    }
