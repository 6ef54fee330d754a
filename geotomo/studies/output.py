"""What every study writes: figures and a table."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr


def save_figure(axes: Any, path: Path) -> None:
    """Save and close the figure that holds some axes."""
    figure = np.ravel(np.array(axes, dtype=object))[0].figure
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=min(110, 1500 / figure.get_figwidth()))
    plt.close(figure)


def save_table(rows: list[dict[str, Any]] | pd.DataFrame, path: Path) -> pd.DataFrame:
    """Write a table as CSV, and return it."""
    table = pd.DataFrame(rows)
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False, float_format="%.4g")
    return table


def residual_figure(models: dict[str, xr.Dataset], path: Path) -> None:
    """Each result's residuals against distance, side by side."""
    size = 5 * len(models), 3.8
    _, axes = plt.subplots(1, len(models), figsize=size, sharey=True, layout="constrained")
    for (name, model), ax in zip(models.items(), axes, strict=True):
        model.tomo.plot.residuals(against="distance", ax=ax)
        ax.set_title(name + " (synthetic)" * bool(model.attrs.get("synthetic")))
    save_figure(axes, path)
