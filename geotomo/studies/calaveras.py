"""308 real earthquakes on the Calaveras fault: the example that comes with hypoDD."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.errors import collected_warnings
from geotomo.studies.output import save_figure, save_table

_LEAST_ROWS = 4


def run(folder: Path, data: Path, seed: int = 0) -> pd.DataFrame:
    """Relocate from picks, and with correlations; score both on correlations that neither saw."""
    model = gt.read(data / "hypoDD.inp")
    correlations, picks = read_differences(data)
    training, held_out = split_pairs(correlations)
    rows = [{"locations": "catalogue", "held_out_ms": 1000 * score(model, held_out)}]
    runs = {"picks": [picks], "picks and correlations": [picks, training]}
    for name, datasets in runs.items():
        result = gt.invert(datasets, "double_difference", start=model, seed=seed)
        events = result.tomo.events()
        rows.append(
            {
                "locations": name,
                "held_out_ms": 1000 * score(result, held_out),
                **{
                    f"median_{error}_m": 1000 * events[error].median()
                    for error in ("horizontal_error", "depth_error", "neighbour_error")
                },
            }
        )
    result = gt.invert([picks, correlations], "double_difference", start=model, seed=seed)
    result.tomo.save(folder / "calaveras.zarr", overwrite=True)
    result.tomo.write_events(folder / "calaveras.reloc")
    save_figure(result.tomo.plot.relocation(), folder / "calaveras.png")
    return save_table(rows, folder / "calaveras.csv")


def read_differences(data: Path) -> tuple[xr.Dataset, xr.Dataset]:
    """The correlation times and the picks' differences."""
    files: dict[str, Any] = {"events": "event.sel", "stations": "station.sel"}
    return gt.read(data / "dt.cc", **files), gt.read(data / "dt.ct*", **files)


def split_pairs(pairs: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The times to fit, and those of every fifth pair in the file, from the first."""
    held = _number_pairs(pairs) % 5 == 0
    return pairs.isel(ray=~held), pairs.isel(ray=held)


def score(model: xr.Dataset, pairs: xr.Dataset) -> float:
    """The median absolute residual in s, less each pair's median, of pairs with four or more."""
    with collected_warnings():  # some stations are not listed, as reading has said
        residual = (pairs["differential_time"] - model.tomo.predict(pairs)).to_series()
    by_pair = residual.groupby(_number_pairs(pairs))
    centred = residual - by_pair.transform("median")
    return float(centred[by_pair.transform("count") >= _LEAST_ROWS].abs().median())


def _number_pairs(pairs: xr.Dataset) -> np.ndarray:
    first, second = (pairs[name].values for name in ("source", "second_source"))
    return np.append(0, np.cumsum((first[1:] != first[:-1]) | (second[1:] != second[:-1])))
