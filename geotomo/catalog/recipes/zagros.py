"""A synthetic checkerboard and arrivals at the size of the Zagros study."""

import numpy as np
import xarray as xr

import geotomo as gt
from geotomo.catalog.recipes.networks import scattered
from geotomo.catalog.references import shipped
from geotomo.geometry import from_local, to_local

_EVENTS = 7783
_STATIONS = 67
_P_PICKS = 123_575
_S_PICKS = 11_520
_MIDDLE = (51.0, 31.2)
_LENGTH = 1600
_STRIKE = np.exp(-1j * np.radians(45))  # north-west to south-east


def true_model() -> xr.Dataset:
    """Blocks of ±5% on the study's 1-D model, whose sign turns every 30 km of depth."""
    depths = [-3, 28, 32, 58, 62, 88, 92]
    fine = gt.grid(shipped("zagros-region"), "5 km", depths=depths)
    return gt.synthetic.checkerboard(
        fine, "100 km", 0.05, height=30, background=shipped("zagros-model")
    )


def synthetic_arrivals(seed: int) -> xr.Dataset:
    """Times through the true model, with the sources forgotten."""
    noise = {"P": "0.1 s", "S": "0.2 s"}
    return _arrivals(seed).tomo.simulate(true_model(), noise=noise, seed=seed)


def _on_belt(along: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    place = (along + 1j * across) * _STRIKE
    return from_local(place.real, place.imag, _MIDDLE)


def _arrivals(seed: int) -> xr.Dataset:
    """Each event is picked at its nearest stations, more of them the larger it is."""
    generator = np.random.default_rng(seed)
    half = _LENGTH / 2
    outline: list[tuple[float, float]] = [(-half, -170), (half, -170), (half, 260), (-half, 260)]
    stations = _on_belt(*scattered(_STATIONS, outline, seed).T)
    heights = generator.uniform(0.2, 2.5, _STATIONS)
    events = _on_belt(
        generator.uniform(-half, half, _EVENTS),
        np.clip(generator.normal(0, 70, _EVENTS), -190, 190),
    )
    depths = np.clip(generator.gamma(4, 3.8, _EVENTS), 2, 50)

    distance = np.hypot(*to_local(*stations, (events[0][:, None], events[1][:, None])))
    faintness = (
        distance
        * generator.lognormal(0, 0.25, distance.shape)
        / generator.lognormal(0, 0.35, (_EVENTS, 1))
    )
    heard = faintness * (np.argsort(np.argsort(faintness, axis=1), axis=1) >= 7)
    with_p = np.argsort(heard, axis=None, kind="stable")[:_P_PICKS]
    with_s = with_p[
        np.argsort(distance.ravel()[with_p] * generator.lognormal(0, 0.7, _P_PICKS))[:_S_PICKS]
    ]
    pairs = np.concatenate([with_p, with_s])
    phase = np.repeat(["P", "S"], [_P_PICKS, _S_PICKS])
    order = np.argsort(pairs, kind="stable")
    event, station = np.divmod(pairs[order], _STATIONS)
    return gt.arrivals(
        source=[f"synthetic {number}" for number in event],
        source_longitude=events[0][event],
        source_latitude=events[1][event],
        source_depth=depths[event],
        receiver=[f"SYN{number:02d}" for number in station],
        receiver_longitude=stations[0][station],
        receiver_latitude=stations[1][station],
        receiver_depth=-heights[station],
        phase=phase[order],
        travel_time=0,
    )
