"""A synthetic swarm on two fault strands, relocated by double differences."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.geometry.sphere import from_local
from geotomo.inverse import offsets_between
from geotomo.schema.event_tables import AXES
from geotomo.schema.validation import labelled
from geotomo.studies.output import save_figure, save_table

_CENTRE = (52.0, 35.7)
_STRIKE = np.radians(110)
_STATIONS = 14
# Standard deviations: of P and S picks and correlation times in s, and of the catalogue in km.
_PICK_NOISE = np.array([0.02, 0.04])
_CORRELATION_NOISE = (0.002, 0.003)
_MISLOCATION = np.array([0.25, 0.25, 0.5])


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """300 invented events, from picks alone and with correlation times."""
    arrivals = synthetic_arrivals(seed=seed)
    picks = arrivals.tomo.differences()
    rows = []
    runs = {"picks": [picks], "correlations": [picks, synthetic_correlations(arrivals, seed)]}
    for name, data in runs.items():
        result = gt.invert(data, "double_difference", start=start_model())
        save_figure(result.tomo.plot.relocation(), folder / f"fault_zone_{name}.png")
        events = result.tomo.events()
        true = events[[f"true_{axis}" for axis in AXES]].to_numpy()
        before, after = (
            _centred(offsets_between(true, events[[prefix + axis for axis in AXES]].to_numpy()))
            for prefix in ("initial_", "")
        )
        stated = events[["east_error", "north_error", "depth_error"]].to_numpy()
        rows.append(
            {
                "data": name,
                "median_error_before_m": 1000 * np.median(np.linalg.norm(before, axis=1)),
                "median_error_after_m": 1000 * np.median(np.linalg.norm(after, axis=1)),
                "within_one_error": np.mean(np.abs(after) < stated),
                "within_two_errors": np.mean(np.abs(after) < 2 * stated),
            }
        )
    return save_table(rows, folder / "fault_zone.csv")


def start_model() -> xr.Dataset:
    """The graded crust that the times go through."""
    return gt.model_1d(depth=[-2, 4, 30], vp=[4.4, 5.7, 6.7], vs=[2.5, 3.3, 3.85])


def synthetic_arrivals(events: int = 300, seed: int = 0) -> xr.Dataset:
    """Noisy picks at 14 stations, with a catalogue that is some hundreds of metres wrong."""
    generator = np.random.default_rng(seed)
    along, down = generator.uniform(-1, 1, (2, events)) * np.sqrt(events / 300) * [[2.5], [1.2]]
    across = 0.15 * down + generator.choice([-0.2, 0.2], events)
    east = along * np.sin(_STRIKE) + across * np.cos(_STRIKE)
    north = along * np.cos(_STRIKE) - across * np.sin(_STRIKE)
    true = np.column_stack([east, north, 8 + down])
    listed = true + _centred(_MISLOCATION * generator.standard_normal(true.shape))
    azimuth = 2 * np.pi * (np.arange(_STATIONS) + generator.random(_STATIONS)) / _STATIONS
    distance = generator.permutation(np.linspace(4, 40, _STATIONS))
    sites = from_local(distance * np.sin(azimuth), distance * np.cos(azimuth), _CENTRE)
    event, station, wave = np.indices((events, _STATIONS, 2)).reshape(3, -1)

    def arrivals_from(places: np.ndarray, time: np.ndarray) -> xr.Dataset:
        longitude, latitude = from_local(places[:, 0], places[:, 1], _CENTRE)
        return gt.arrivals(
            source=event + 1,
            receiver=[f"SYN{number:02d}" for number in station],
            phase=np.array(["P", "S"])[wave],
            travel_time=time,
            origin_time=np.datetime64("2020-01-01") + event * np.timedelta64(1, "h"),
            source_longitude=longitude[event],
            source_latitude=latitude[event],
            source_depth=places[event, 2],
            receiver_longitude=sites[0][station],
            receiver_latitude=sites[1][station],
            receiver_depth=0,
        )

    exact = arrivals_from(true, np.ones(len(event)))
    time = start_model().tomo.predict(exact).values
    data = arrivals_from(listed, time + _PICK_NOISE[wave] * generator.standard_normal(len(time)))
    truth = {f"true_{axis}": labelled(f"true_{axis}", exact[f"source_{axis}"]) for axis in AXES}
    return data.assign_coords(truth).assign_attrs(synthetic=1)


def synthetic_correlations(arrivals: xr.Dataset, seed: int = 0) -> xr.Dataset:
    """Precise times of the events that are truly near each other."""
    true = arrivals.assign_coords(
        {f"source_{axis}": arrivals[f"true_{axis}"].variable for axis in AXES}
    )
    pairs = true.tomo.differences()
    pairs = pairs.assign_coords(is_correlation=~pairs["is_correlation"])
    return pairs.tomo.simulate(start_model(), noise=_CORRELATION_NOISE, outliers=0.02, seed=seed)


def _centred(offsets: np.ndarray) -> np.ndarray:
    return offsets - offsets.mean(axis=0)
