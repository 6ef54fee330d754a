"""The table of residuals by iteration."""

import numpy as np
import xarray as xr

from geotomo.location import Picks


def iteration_row(
    picks: Picks, residual: np.ndarray, used: np.ndarray, change: float
) -> dict[str, float]:
    """Unweighted statistics of the picks in use, after relocation."""
    row = {"event_count": float((picks.total(used) > 0).sum()), "model_change": change}
    for wave, letter in enumerate("ps"):
        own = residual[used & (picks.wave == wave)]
        row[f"{letter}_count"] = float(own.size)
        row[f"{letter}_mean_residual"] = float(np.abs(own).mean()) if own.size else np.nan
        row[f"{letter}_rms_residual"] = float(np.sqrt(np.mean(own**2))) if own.size else np.nan
    return row


def iteration_table(rows: list[dict[str, float]]) -> dict[str, xr.Variable]:
    """The rows as coordinates along `iteration`; iteration 0 is the starting model."""
    columns = {
        name: xr.Variable("iteration", np.array([row[name] for row in rows])) for name in rows[0]
    }
    label = {"long_name": "iteration, 0 for the starting model"}
    return {"iteration": xr.Variable("iteration", np.arange(len(rows)), label), **columns}
