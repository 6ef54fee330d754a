"""Synthetic swarms for double differences, timed by forward models that are not geotomo's."""

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import KDTree

import geotomo as gt
from geotomo.geometry import from_local, to_local

CENTRE = (14.0, 41.0)
AXES = ("longitude", "latitude", "depth")
ERRORS = ["east_error", "north_error", "depth_error"]
TOP, GRADIENT, VP_VS = 5.0, 0.06, 1.75


def graded_model(scale=1.0):
    vp = scale * (TOP + GRADIENT * np.array([0, 40]))
    return gt.model_1d(depth=[0, 40], vp=vp, vs=vp / VP_VS)


def graded_times(sources, receivers):
    """The exact P times of `graded_model` in a flat Earth, between rows of km."""
    speeds = (TOP + GRADIENT * sources[:, 2]) * (TOP + GRADIENT * receivers[:, 2])
    squared = np.sum((sources - receivers) ** 2, axis=1)
    return np.arccosh(1 + GRADIENT**2 * squared / (2 * speeds)) / GRADIENT


def eikonal_times(sources, stations, seed=0, contrast=0.03):
    """(event, station) P times through `graded_model` with smooth anomalies of that RMS size."""
    import eikonalfm

    step = 0.75
    axes = np.arange(-24, 24.1, step), np.arange(-24, 24.1, step), np.arange(0, 14, step)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    generator = np.random.default_rng(seed)
    waves = np.cos(points @ generator.normal(0, 0.25, (3, 12)) + generator.uniform(0, 7, 12))
    speed = (TOP + GRADIENT * points[..., 2]) * (1 + contrast * waves.sum(axis=-1) / np.sqrt(6))
    times = []
    for station in stations:
        node = tuple(int(np.argmin(abs(axis - at))) for axis, at in zip(axes, station, strict=True))
        factor = eikonalfm.factored_fast_marching(speed, node, (step,) * 3, 2)
        distance = np.linalg.norm(sources - station, axis=1)
        times.append(RegularGridInterpolator(axes, factor)(sources) * distance)
    return np.column_stack(times)


def arrivals_of(places, stations, event, station, wave, time):
    longitude, latitude = from_local(places[:, 0], places[:, 1], CENTRE)
    sites = from_local(stations[:, 0], stations[:, 1], CENTRE)
    return gt.arrivals(
        source=event + 1,
        receiver=np.array([f"S{number}" for number in range(len(stations))], object)[station],
        phase=np.array(["P", "S"], object)[wave],
        travel_time=time,
        origin_time=np.datetime64("2021-03-04T05:06:07.891") + event * np.timedelta64(1, "h"),
        source_longitude=longitude[event],
        source_latitude=latitude[event],
        source_depth=places[event, 2],
        receiver_longitude=sites[0][station],
        receiver_latitude=sites[1][station],
        receiver_depth=0,
    ).assign_attrs(synthetic=1)


def swarm(count=30, *, noise=0.01, stations=12, contrast=None, blunders=0, shift=0, seed=0):
    """Arrivals with a poor catalogue, and the true km. A `contrast` times them with eikonalfm."""
    generator = np.random.default_rng(seed)
    true = generator.uniform(-1, 1, (count, 3)) * [1.5, 0.3, 1] + [0, 0, 7]
    azimuth = 2 * np.pi * (np.arange(stations) + generator.random(stations)) / stations
    distance = generator.permutation(np.linspace(3, 22, stations))
    sites = np.column_stack([np.sin(azimuth), np.cos(azimuth), 0 * azimuth]) * distance[:, None]
    sites = 0.75 * np.round(sites / 0.75)
    event, station, wave = np.indices((count, stations, 2)).reshape(3, -1)
    if contrast is None:
        time = graded_times(true[event], sites[station])
    else:
        time = eikonal_times(true, sites, seed, contrast)[event, station]
    time = (time + noise * generator.standard_normal(len(time))) * VP_VS**wave
    time += (generator.random(len(time)) < blunders) * generator.uniform(-0.5, 0.5, len(time))
    listed = true + centred(generator.normal(0, 0.25, true.shape)) + shift
    return arrivals_of(listed, sites, event, station, wave, time), true


def province(count, seed=0):
    """Events on 40 faults under 144 stations, each with P and S picks at its nearest ten."""
    generator = np.random.default_rng(seed)
    fault = generator.integers(40, size=count)
    middle, strike = generator.uniform(-40, 40, (40, 2)), generator.uniform(0, np.pi, 40)
    along = generator.uniform(-12, 12, (count, 1))
    flat = middle[fault] + along * np.column_stack([np.sin(strike), np.cos(strike)])[fault]
    true = np.column_stack([flat, generator.uniform(4, 12, count)])
    sites = 10.0 * (np.indices((12, 12)).reshape(2, -1).T - 5.5) + generator.normal(0, 2, (144, 2))
    sites = np.column_stack([sites, np.zeros(144)])
    event, rank, wave = np.indices((count, 10, 2)).reshape(3, -1)
    station = KDTree(sites).query(true, 10)[1][event, rank]
    time = graded_times(true[event], sites[station]) + generator.normal(0, 0.01, len(event))
    listed = true + generator.normal(0, 0.25, true.shape)
    return arrivals_of(listed, sites, event, station, wave, time * VP_VS**wave), true


def kilometres(events, prefix=""):
    longitude, latitude, depth = (events[prefix + axis].to_numpy() for axis in AXES)
    return np.column_stack([*to_local(longitude, latitude, CENTRE), depth])


def centred(offsets):
    return offsets - offsets.mean(axis=0)


def as_correlations(pairs):
    is_correlation = pairs["is_correlation"].copy(data=np.ones(pairs.sizes["ray"], bool))
    return pairs.assign_coords(is_correlation=is_correlation).drop_vars("first_travel_time")


def records_of(exact, noise, seed=0):
    """100 Hz records in which each station's own wavelet starts at each of the `exact` arrivals."""
    generator = np.random.default_rng(seed)
    picks = exact.tomo.to_dataframe()
    time = np.arange(1400) / 100
    wavelets = {
        name: (generator.uniform(3, 13, 8), generator.uniform(0, 7, 8))
        for name in picks["receiver"].unique()
    }
    rows, traces = [], []
    for (_, station), own in picks.groupby(["source", "receiver"], sort=False):
        lead = generator.uniform(1, 2)
        for component, arrival in zip("ZN", own["travel_time"], strict=True):
            since = (time - lead - arrival)[:, None]
            frequency, phase = wavelets[station]
            wave = np.sin(2 * np.pi * frequency * since + phase) * np.exp(-((since / 0.2 - 1) ** 2))
            rows.append(wave.mean(axis=1) + noise * generator.standard_normal(len(time)))
            start = own["origin_time"].iloc[0].to_datetime64() - np.timedelta64(
                int(lead * 1e9), "ns"
            )
            traces.append((f"XX.{station}", component, start))
    columns = zip(("station", "component", "start_time"), zip(*traces, strict=True), strict=True)
    coordinates = {name: ("trace", np.array(values)) for name, values in columns}
    coordinates |= {f"station_{axis}": ("trace", np.zeros(len(rows))) for axis in AXES[:2]}
    waveform = ("trace", "time"), np.array(rows, np.float32)
    return xr.Dataset({"waveform": waveform}, coordinates | {"time": time})
