"""Maps with azimuthal anisotropy from the real Alpine Rayleigh times, and tests of them."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.plot.panels import sheet
from geotomo.progress import progress
from geotomo.studies.output import residual_figure, save_figure, save_table

SPACING = 0.3
TESTED_PERIODS = (8, 20, 50)
_COMPARED_PERIOD = 20
_PANELS_A_SHEET = 6
_COVERED = 10
_METHODS = ("tikhonov", "yanovskaya")
_RULES = ("smoothest", "cross-validation")


def run(folder: Path, data: Path, seed: int = 0) -> pd.DataFrame:
    """Every period by the default rule; then halves, leakage and both methods at a few."""
    picks = gt.read(data).tomo.kernel(spacing=SPACING)
    with collected_warnings():  # the table has each status
        model = picks.tomo.invert(azimuthal=True, seed=seed)
        folder.mkdir(parents=True, exist_ok=True)
        model.tomo.save(folder / "alps.zarr", overwrite=True)
        _draw(model, folder)
        _test(picks, folder, seed)
        _compare_methods(picks.sel(period=_COMPARED_PERIOD), folder, seed)
    suspects = model.tomo.table("sites").query("suspect != ''")
    save_table(suspects.reset_index(), folder / "alps_suspects.csv")
    return save_table(_summary(model), folder / "alps.csv")


def _draw(model: xr.Dataset, folder: Path) -> None:
    periods = model["period"].values
    for number, first in enumerate(range(0, len(periods), _PANELS_A_SHEET), 1):
        some = periods[first : first + _PANELS_A_SHEET]
        shown = model.tomo.fields().sel(period=some)
        amplitude = shown["azimuthal_amplitude"].values[shown["azimuthal_significant"].values]
        scale = np.percentile(amplitude, 90) if amplitude.size else None
        for period, place in zip(some, sheet(model, len(some), columns=2), strict=True):
            ax = model.tomo.plot.fast_axes(period=period, scale=scale, ax=place)
        save_figure(ax, folder / f"alps_periods_{number}.png")
    ax = model.tomo.plot.station_terms(period=_COMPARED_PERIOD)
    save_figure(ax, folder / "alps_stations.png")


def _summary(model: xr.Dataset) -> pd.DataFrame:
    table = model.tomo.table("summary")[["pick_count", "outlier_count", "noise"]]
    covered = model.tomo.fields().where(model["ray_count"].variable >= _COVERED)
    cells = ["latitude", "longitude"]
    for name in ("velocity_std", "resolution_length", "azimuthal_amplitude"):
        table[name] = covered[name].median(cells).values
    table["significant_share"] = covered["azimuthal_significant"].mean(cells).values
    table["suspects"] = (model["suspect"] != "").sum("site").values
    return table.assign(status=model["status"].values).reset_index()


def _test(picks: xr.Dataset, folder: Path, seed: int) -> None:
    """Whether two halves of the stations agree, and how much a checkerboard leaks."""
    picks = picks.sel(period=list(TESTED_PERIODS))
    halves = picks.tomo.split(by="station", azimuthal=True, uncertainty=False, seed=seed)
    board = gt.synthetic.checkerboard(picks, "150 km", 0.05, smooth=True)
    truth = gt.synthetic.anisotropy(picks, 0.02, 45, size="400 km", smooth=True, background=board)
    leaked = picks.tomo.leakage(truth=truth, seed=seed)
    scores = [halves[name] for name in ("correlation", "azimuth_difference")]
    scores += [leaked[name] for name in ("anisotropy_leakage", "velocity_leakage")]
    table = pd.DataFrame({score.name: score.to_series() for score in scores})
    save_table(table.reset_index(), folder / "alps_tests.csv")


def _compare_methods(picks: xr.Dataset, folder: Path, seed: int) -> None:
    """Isotropic maps by both methods, under the default rule and under held-out paths."""
    picks = picks.dropna("ray", subset=["velocity"])
    rows = []
    maps = {}
    with progress("comparing methods", len(_RULES) * len(_METHODS)) as advance:
        for rule, method in product(_RULES, _METHODS):
            options: dict[str, Any] = {"regularisation": rule, "uncertainty": False, "seed": seed}
            shown = (rule, method) == ("smoothest", "yanovskaya")
            model = picks.tomo.invert(method, **options | {"uncertainty": shown})
            maps[f"{method.title()}, {rule}"] = model
            halves = picks.tomo.split(method, by="station", **options)
            both = (halves["ray_count"] > 0).all("half")
            difference = halves["velocity"].diff("half").where(both)
            row = {"rule": rule, "method": method, "outlier_count": model["outlier_count"].item()}
            rows.append(row | {"halves_differ": float(np.sqrt((difference**2).mean()))})
            advance()
    save_table(rows, folder / "alps_methods.csv")
    save_figure(gt.plot.side_by_side(maps, columns=2), folder / "alps_maps.png")
    defaults = {method.title(): maps[f"{method.title()}, smoothest"] for method in _METHODS}
    save_figure(defaults["Yanovskaya"].tomo.plot.resolution(), folder / "alps_resolution.png")
    residual_figure(defaults, folder / "alps_residuals.png")
    save_figure(defaults["Tikhonov"].tomo.plot.azimuthal_residuals(), folder / "alps_azimuths.png")
