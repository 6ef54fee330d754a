"""A small synthetic study, from picks to a store and a figure."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from geotomo import io, plot, synthetic
from geotomo.methods import invert
from geotomo.plot.panels import sheet
from geotomo.schema.constructors import rays
from geotomo.schema.gridding import grid


def run(folder: Path, seed: int = 0) -> xr.Dataset:
    """Write `synthetic_picks.csv`, `synthetic_model.zarr` and `synthetic_study.png` to a folder.

    Forty invented stations around the Aegean measure a checkerboard with 1% noise.
    """
    generator = np.random.default_rng(seed)
    longitude, latitude = generator.uniform(20, 30, 40), generator.uniform(35, 42, 40)
    first, second = np.triu_indices(40, 1)
    names = np.array([f"SYN{number:02d}" for number in range(40)])
    pairs = rays(
        source=names[first],
        receiver=names[second],
        source_longitude=longitude[first],
        source_latitude=latitude[first],
        receiver_longitude=longitude[second],
        receiver_latitude=latitude[second],
    )
    fine = grid((19, 31, 34, 43), 0.05)
    truth = synthetic.checkerboard(fine, "2 deg", 0.06, smooth=True, background=3.2)
    truth = truth.assign_coords(period=20.0, wave="rayleigh", velocity_type="phase")
    picks = synthetic.simulate(pairs, truth, noise=0.01, seed=seed)

    folder.mkdir(parents=True, exist_ok=True)
    io.to_csv(picks, folder / "synthetic_picks.csv")
    model = invert(io.read(folder / "synthetic_picks.csv"), "tikhonov", spacing=0.25, seed=seed)
    io.save(model, folder / "synthetic_model.zarr", overwrite=True)

    axes = sheet(model, 4, columns=2)
    figure = axes[0].figure
    limits: dict[str, Any] = {"vmin": 3.0, "vmax": 3.4}
    panels = {
        "True velocity": plot.map(truth, ax=axes[0], **limits),
        "Recovered velocity": plot.map(model, ax=axes[1], **limits),
        "Standard error": plot.map(model, "velocity_std", ax=axes[2]),
        "Resolution length": plot.map(model, "resolution_length", ax=axes[3]),
    }
    for title, ax in panels.items():
        ax.set_title(title, size=10)
    figure.suptitle("Synthetic study: 40 invented stations, 780 paths at 20 s, 1% noise")
    figure.savefig(folder / "synthetic_study.png", dpi=110)
    plt.close(figure)
    return model
