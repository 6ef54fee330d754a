"""A blind test: a synthetic volcano, whose times come from eikonalfm and not from geotomo.

It has topography, a sharp slow body, a fast one, noise and blunders. The box is Cartesian, and
tangent to WGS84 at its middle; pyproj gives the geographic coordinates.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from pyproj import Transformer

import geotomo as gt

_TO_GEOGRAPHIC = Transformer.from_pipeline(
    "+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lon_0=110 +lat_0=-8 "
    "+step +inv +proj=cart +ellps=WGS84 +step +proj=unitconvert +xy_in=rad +xy_out=deg"
)
_HALF_WIDTH, _TOP, _BOTTOM = 20.0, -3.0, 19.0
_NOISE = np.array([0.02, 0.04])


class BlindTest(NamedTuple):
    arrivals: xr.Dataset
    start: xr.Dataset
    sources: np.ndarray
    is_blunder: np.ndarray


def background(depth):
    return np.interp(depth, [-3, 2, 10, 30], [4.2, 5.1, 6.0, 6.8])


def speeds(east, north, depth):
    """Vp and Vs."""
    slow = ((east - 2) / 6) ** 2 + ((north + 1) / 5) ** 2 + ((depth - 5) / 3) ** 2 < 1
    fast = np.exp(-(((east + 8) / 5) ** 2) - ((north - 6) / 5) ** 2 - ((depth - 3) / 4) ** 2)
    vp = background(depth)
    return np.array(
        [vp * (1 - 0.1 * slow + 0.06 * fast), vp / 1.75 * (1 - 0.15 * slow + 0.06 * fast)]
    )


def geographic(places):
    """Longitude, latitude and depth for rows of km east, north and down."""
    longitude, latitude, height = _TO_GEOGRAPHIC.transform(*(places * [1000, 1000, -1000]).T)
    return np.column_stack([longitude, latitude, -height / 1000])


def make(events=300, stations=25, *, step=0.5, factor=1.1, seed=0):
    """Picks with 3% blunders, and a start whose velocities are `factor` times the background."""
    import eikonalfm
    from scipy.ndimage import map_coordinates

    generator = np.random.default_rng(seed)
    corner = np.array([-_HALF_WIDTH, -_HALF_WIDTH, _TOP])
    across = np.arange(-_HALF_WIDTH, _HALF_WIDTH + step / 2, step)
    axes = across, across, np.arange(_TOP, _BOTTOM + step / 2, step)
    velocity = speeds(*np.meshgrid(*axes, indexing="ij"))
    places = generator.uniform(-17, 17, (stations, 2))
    height = 0.3 + 2.5 * np.exp(-np.sum(places**2, axis=1) / 120)
    nodes = np.round((np.column_stack([places, -height]) - corner) / step).astype(int)
    sources = generator.uniform([-14, -14, 1], [14, 14, 14], (events, 3))
    receivers = corner + step * nodes

    times = np.empty((events, stations, 2))
    for station, wave in np.ndindex(stations, 2):
        factored = eikonalfm.factored_fast_marching(
            velocity[wave], tuple(nodes[station]), (step,) * 3, 2
        )
        slowness = map_coordinates(factored, ((sources - corner) / step).T, order=1)
        times[:, station, wave] = slowness * np.linalg.norm(sources - receivers[station], axis=1)

    event, station, wave = np.nonzero(generator.random(times.shape) < [0.85, 0.6])
    time = times[event, station, wave] + _NOISE[wave] * generator.standard_normal(len(wave))
    is_blunder = generator.random(len(time)) < 0.03
    time += (
        is_blunder * generator.choice([-1, 1], len(time)) * generator.uniform(0.25, 2, len(time))
    )
    ends = geographic(receivers)[station]
    arrivals = gt.arrivals(
        source=event,
        receiver=[f"V{number}" for number in station],
        receiver_longitude=ends[:, 0],
        receiver_latitude=ends[:, 1],
        receiver_depth=ends[:, 2],
        phase=np.array(["P", "S"])[wave],
        travel_time=time + generator.uniform(5, 30, events)[event],
    )
    depth = np.array([-3.0, 2, 10, 30])
    vp = factor * background(depth)
    start = gt.model_1d(depth=depth, vp=vp, vs=vp / 1.75)
    return BlindTest(arrivals, start, geographic(sources), is_blunder)


def score(model, test):
    """Percentages, at the nodes with ten rays or more."""
    depth, latitude, longitude = np.meshgrid(
        model.depth, model.latitude, model.longitude, indexing="ij"
    )
    local = _TO_GEOGRAPHIC.transform(longitude, latitude, -1000 * depth, direction="INVERSE")
    truth = speeds(local[0] / 1000, local[1] / 1000, -local[2] / 1000)
    scores = {}
    for name, count, true in zip(("vp", "vs"), ("ray_count", "s_ray_count"), truth, strict=True):
        covered = model[count].values >= 10
        error = (model[name].values - true)[covered]
        scores[f"{name} error"] = np.sqrt(np.mean((error / true[covered]) ** 2))
        for width in (1, 2):
            within = np.abs(error) < width * model[f"{name}_std"].values[covered]
            scores[f"{name} within {width}"] = within.mean()
    events = model.tomo.events()
    missed = np.abs(events["depth"].to_numpy() - test.sources[events.index.astype(int), 2])
    scores["depths within 2"] = np.mean(missed < 2 * events["depth_error"].to_numpy())
    rejected = model["pick_status"].values == gt.schema.PickStatus.REJECTED
    scores["blunders rejected"] = rejected[test.is_blunder].mean()
    scores["good picks rejected"] = rejected[~test.is_blunder].mean()
    return {name: 100 * float(value) for name, value in scores.items()}
