"""A checkerboard test of local earthquake tomography at the size of the Zagros study."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.catalog.opening import shipped
from geotomo.geometry import from_local, to_local
from geotomo.studies.networks import scattered
from geotomo.studies.output import save_figure, save_table

DEPTHS = (20, 45, 60)
_EVENTS, _STATIONS, _P_PICKS, _S_PICKS = 7783, 67, 123_575, 11_520
_MIDDLE, _LENGTH = (51.0, 31.2), 1600
_STRIKE = np.exp(-1j * np.radians(45))  # north-west to south-east


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """7,783 invented events and 67 invented stations; ±5% squares of 100 km."""
    truth, picks = true_model(), synthetic_arrivals(seed)
    model = picks.tomo.invert(
        "lotos",
        start=shipped("zagros-model"),
        spacing="10 km",
        vertical_spacing="5 km",
        iterations=5,
        max_residual=(1, 1.5),
        min_picks=7,
        seed=seed,
    )
    model.tomo.save(folder / "zagros_synthetic.zarr", overwrite=True)

    scored = model.tomo.compare(truth)
    panels = {
        "Truth": scored.assign(dvp=scored["true_dvp"], ray_count=scored["ray_count"] * 0 + 10)
        .tomo.fields()
        .sel(depth=20)
    }
    panels |= {f"{depth} km": model.sel(depth=depth, method="nearest") for depth in DEPTHS}
    save_figure(
        gt.plot.side_by_side(panels, "dvp", columns=2, min_rays=10), folder / "zagros_p.png"
    )
    save_figure(model.tomo.plot.recovery(truth, variable="dvs", depth=20), folder / "zagros_s.png")
    ends = [(47.5, 31.5), (54.5, 31.5)]
    save_figure(model.tomo.plot.section("dvp", profile=ends), folder / "zagros_section.png")
    save_figure(model.tomo.plot.convergence(), folder / "zagros_convergence.png")
    save_table(model.tomo.table("iterations").reset_index(), folder / "zagros_iterations.csv")
    scores = scored[["correlation", "covered_share"]].sel(depth=list(DEPTHS), method="nearest")
    table = pd.DataFrame(
        {
            name: scores[name].reset_coords(drop=True).to_series()
            for name in ("correlation", "covered_share")
        }
    )
    return save_table(table.reset_index(), folder / "zagros.csv")


def true_model() -> xr.Dataset:
    """Columns of ±5% on the study's 1-D model."""
    fine = gt.grid(shipped("zagros-region"), "5 km", depths=[-3, 300])
    return gt.synthetic.checkerboard(fine, "100 km", 0.05, background=shipped("zagros-model"))


def synthetic_arrivals(seed: int) -> xr.Dataset:
    """Times through the true model, with the sources forgotten."""
    noise = {"P": "0.1 s", "S": "0.2 s"}
    return _arrivals(seed).tomo.simulate(true_model(), noise=noise, seed=seed)


def _on_belt(along: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    place = (along + 1j * across) * _STRIKE
    return from_local(place.real, place.imag, _MIDDLE)


def _arrivals(seed: int) -> xr.Dataset:
    """Each event is picked at its nearest stations, more of them the larger it is."""
    generator, half = np.random.default_rng(seed), _LENGTH / 2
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
    pairs, phase = np.concatenate([with_p, with_s]), np.repeat(["P", "S"], [_P_PICKS, _S_PICKS])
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
