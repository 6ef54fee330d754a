"""Small synthetic datasets of each kind that a method may take, with the awkwardness of real ones.

Rays are labelled with gaps, and some values are missing.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from geotomo.forward.body.times import arrival_times
from geotomo.forward.modes.curves import dispersion
from geotomo.schema.constructors import arrivals, rays
from geotomo.schema.gridding import grid
from geotomo.schema.validation import validate
from geotomo.schema.volumes import model_1d
from geotomo.synthetic.models import checkerboard
from geotomo.synthetic.simulation import simulate

_REGION = (10, 14, 44, 47)
_PERIODS = [5, 8, 12, 20]


def _crust() -> xr.Dataset:
    return model_1d(depth=[0, 10, 30, 50], vp=[4.6, 6.2, 6.9, 8.0])


def _volume(spacing: float) -> xr.Dataset:
    cells = grid(_REGION, spacing, depths=[0, 10, 30, 50])
    return checkerboard(cells, size=2, amplitude=0.08, background=_crust())


def _relabelled(data: xr.Dataset) -> xr.Dataset:
    return validate(data.assign_coords(ray=3 * data["ray"].values + 100_000))


def _curve() -> xr.Dataset:
    return dispersion(_crust(), _PERIODS)[["velocity"]].assign_attrs(synthetic=1)


def _maps() -> xr.Dataset:
    maps = dispersion(_volume(1), _PERIODS)[["velocity"]].assign_attrs(synthetic=1)
    return maps.where((maps["longitude"] > 11) | (maps["latitude"] > 45))


def _picks() -> xr.Dataset:
    generator = np.random.default_rng(0)
    longitude, latitude = generator.uniform((10.2, 44.2), (13.8, 46.8), (16, 2)).T
    first, second = np.triu_indices(len(longitude), 1)
    pairs = rays(
        source_longitude=longitude[first],
        source_latitude=latitude[first],
        receiver_longitude=longitude[second],
        receiver_latitude=latitude[second],
    )
    picks = simulate(_relabelled(pairs), dispersion(_volume(0.5), [8, 20]), noise=0.003)
    measured = generator.random(picks["velocity"].shape) > 0.1
    return picks.assign(velocity=picks["velocity"].where(measured))


def _arrivals() -> xr.Dataset:
    generator = np.random.default_rng(0)
    events = generator.uniform((11.7, 45.3, 3), (12.3, 45.7, 20), (24, 3))
    stations = generator.uniform((11.5, 45.15, -1), (12.5, 45.85, 0), (10, 3))
    event, station, wave = np.indices((len(events), len(stations), 2)).reshape(3, -1)
    positions = {
        f"{end}_{axis}": points[:, column]
        for end, points in (("source", events[event]), ("receiver", stations[station]))
        for column, axis in enumerate(("longitude", "latitude", "depth"))
    }
    picks = arrivals(
        source=[f"synthetic {number}" for number in event],
        receiver=[f"SYN{number:02d}" for number in station],
        phase=np.array(["P", "S"])[wave],
        travel_time=0,
        **positions,
    )
    time = arrival_times(_crust(), picks, False).values + generator.normal(0, 0.01, len(event))
    picks = picks.assign(travel_time=("ray", time)).assign_attrs(synthetic=1)
    return _relabelled(picks.isel(ray=generator.random(len(event)) > 0.1))


EXAMPLES: dict[str, Callable[[], xr.Dataset]] = {
    "dispersion picks": _picks,
    "arrivals": _arrivals,
    "map": _maps,
    "dispersion curve": _curve,
}
