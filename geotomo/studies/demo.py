"""A small synthetic study, from picks to a store and a figure."""

from pathlib import Path

import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.plot.panels import sheet
from geotomo.studies.networks import scattered, station_pairs
from geotomo.studies.output import save_figure


def run(folder: Path, seed: int = 0) -> pd.DataFrame:
    """Forty invented stations around the Aegean measure a checkerboard with 1% noise."""
    truth = true_model()
    folder.mkdir(parents=True, exist_ok=True)
    synthetic_picks(seed).tomo.to_csv(folder / "synthetic_picks.csv")
    model = gt.read(folder / "synthetic_picks.csv").tomo.invert("tikhonov", spacing=0.25, seed=seed)
    model.tomo.save(folder / "synthetic_model.zarr", overwrite=True)

    axes = sheet(model, 4, columns=2)
    panels = {
        "True velocity": truth.tomo.plot.map(ax=axes[0], vmin=3.0, vmax=3.4),
        "Recovered velocity": model.tomo.plot.map(ax=axes[1], vmin=3.0, vmax=3.4),
        "Standard error": model.tomo.plot.map("velocity_std", ax=axes[2]),
        "Resolution length": model.tomo.plot.map("resolution_length", ax=axes[3]),
    }
    for title, ax in panels.items():
        ax.set_title(title, size=10)
    ax.figure.suptitle("Synthetic study: 40 invented stations, 780 paths at 20 s, 1% noise")
    save_figure(ax, folder / "synthetic_study.png")
    return model.tomo.table("summary").reset_index()


def true_model() -> xr.Dataset:
    """A smooth checkerboard of ±6% at 20 s."""
    fine = gt.grid((19, 31, 34, 43), 0.05)
    truth = gt.synthetic.checkerboard(fine, "2 deg", 0.06, smooth=True, background=3.2)
    return truth.assign_coords(period=20.0, wave="rayleigh", velocity_type="phase")


def synthetic_picks(seed: int) -> xr.Dataset:
    """Picks between every two of the stations."""
    rays = station_pairs(scattered(40, [(20, 35), (30, 35), (30, 42), (20, 42)], seed))
    return rays.tomo.simulate(true_model(), noise=0.01, seed=seed)
