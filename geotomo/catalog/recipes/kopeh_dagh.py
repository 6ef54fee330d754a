"""Synthetic group-velocity maps of north-east Iran, and picks at six real stations."""

import numpy as np
import xarray as xr

import geotomo as gt
from geotomo.catalog.references import shipped

STATIONS = shipped("kopeh-dagh-stations")
REGION = shipped("kopeh-dagh-region")
MEAN_VELOCITY = {3: 2.6, 5: 2.6, 20: 2.9, 35: 3.0}
_EVENTS = 1075
_PATHS = 2405
_PERIODS = np.array([2, 3, 5, 7, 10, 15, 20, 25, 30, 35, 40, 50, 60, 70])
# Invented belts of seismicity, from end to end, along the Kopeh Dagh, Alborz and eastern Iran.
_BELTS = np.array(
    [[54.5, 39.3, 61, 36], [51.5, 36.2, 57.5, 37], [56.5, 33, 60.5, 35], [53, 34.5, 59, 35.5]]
)
_SLOW_BASIN = [(53, 37), (56, 37.4), (60.8, 35.6), (61.5, 37), (57, 39.3), (53, 39.5)]
_FAST_BLOCK = [(56.5, 33), (60, 33), (60, 35), (56.5, 35)]


def synthetic_picks(seed: int) -> xr.Dataset:
    """Group velocities at the periods that each path is long enough for."""
    truth = true_model()
    picks = _rays(seed).tomo.simulate(truth, noise=0.03, outliers=0.02, seed=seed)
    # A period is measured on paths of two wavelengths or more; the shortest fade with distance.
    wavelengths = picks["distance"] / (picks["period"] * truth["reference_velocity"])
    return picks.where((wavelengths > 2) & (wavelengths < 80)).drop_vars(
        "reference_velocity", errors="ignore"
    )


def true_model() -> xr.Dataset:
    """A slow basin and a fast block that fade with period, over a weak smooth checkerboard."""
    fine = gt.grid(REGION, 0.05)
    shapes = gt.synthetic.polygons(fine, [_SLOW_BASIN, _FAST_BLOCK], [-0.1, 0.06], background=1)
    ripples = gt.synthetic.checkerboard(fine, "200 km", 0.04, smooth=True, background=1)
    mean = np.interp(_PERIODS, list(MEAN_VELOCITY), list(MEAN_VELOCITY.values()))
    reference = xr.DataArray(mean, {"period": _PERIODS.astype(float)})
    fading = np.exp(-reference["period"] / 60)
    shape, ripple = (
        xr.DataArray(one["velocity"].variable, fine.coords) for one in (shapes, ripples)
    )
    velocity = reference * (ripple + (shape - 1) * fading)
    kinds = {"wave": "rayleigh", "velocity_type": "group", "reference_velocity": reference}
    return xr.Dataset({"velocity": velocity.drop_attrs()}, kinds, {"synthetic": 1})


def _rays(seed: int) -> xr.Dataset:
    generator = np.random.default_rng(seed)
    belts = _BELTS[generator.integers(len(_BELTS), size=_EVENTS)]
    along = generator.random((_EVENTS, 1))
    events = (
        belts[:, :2] * along + belts[:, 2:] * (1 - along) + generator.normal(0, 0.5, (_EVENTS, 2))
    )
    events = np.clip(events, np.add(REGION[::2], 0.5), np.subtract(REGION[1::2], 0.5))
    # Every event is recorded once; the other paths are dealt at random.
    lots = generator.random((_EVENTS, len(STATIONS)))
    lots[np.arange(_EVENTS), lots.argmin(axis=1)] = 0
    event, station = np.nonzero(lots <= np.sort(lots, axis=None)[_PATHS - 1])
    places = STATIONS[["longitude", "latitude"]].to_numpy()
    return gt.rays(
        source=[f"synthetic {number}" for number in event],
        receiver=STATIONS.index.to_numpy()[station],
        source_longitude=events[event, 0],
        source_latitude=events[event, 1],
        receiver_longitude=places[station, 0],
        receiver_latitude=places[station, 1],
    )
