"""Tikhonov against Yanovskaya-Ditmar on the real Alpine Rayleigh times at 20 s."""

from itertools import product
from pathlib import Path

import pandas as pd

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.progress import progress
from geotomo.studies.output import residual_figure, save_figure, save_table

SPACINGS = (1.0, 0.5, 0.25)
_RULES = ("l-curve", "cross-validation")
_OPTION = {"tikhonov": "regularisation", "yanovskaya": "alpha"}


def run(folder: Path, data: Path, seed: int = 0) -> pd.DataFrame:
    """With no truth to tune against, both methods use both rules, scored on held-out paths."""
    picks = gt.read(data, period=20).dropna("ray", how="all")
    rows = []
    maps = {}
    cases = list(product(SPACINGS, _RULES, _OPTION))
    with progress("comparing methods", len(cases)) as advance, collected_warnings():
        for spacing, rule, method in cases:
            shown = spacing == SPACINGS[-1] and rule == "cross-validation"
            options = {"spacing": spacing, _OPTION[method]: rule}
            model = picks.tomo.invert(method, **options, uncertainty=shown, seed=seed)
            options[_OPTION[method]] = model[_OPTION[method]].item()
            tested = picks.tomo.cross_validate(method, **options, uncertainty=False, seed=seed + 1)
            row = {"spacing": spacing, "rule": rule, "method": method}
            row |= {name: model[name].item() for name in ("rms_residual", "outlier_count")}
            rows.append(row | {"held_out_rms": tested["held_out_rms"].item()})
            if shown:
                maps[method.title()] = model
            advance()

    save_figure(gt.plot.side_by_side(maps), folder / "alps_maps.png")
    save_figure(maps["Yanovskaya"].tomo.plot.resolution(), folder / "alps_resolution.png")
    residual_figure(maps, folder / "alps_residuals.png")
    return save_table(rows, folder / "alps.csv")
