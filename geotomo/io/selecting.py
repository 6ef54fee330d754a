"""From the tables that readers give to one dataset of dispersion, with the hints applied."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution, note
from geotomo.io.plausibility import check_surface_times
from geotomo.io.screening import locator, screen_measurements
from geotomo.schema.measurements import picks_from_rows
from geotomo.schema.registry import VARIABLES, VELOCITY_TYPES, WAVES

logger = logging.getLogger(__name__)


def apply_hints(
    table: pd.DataFrame, name: str, hints: dict[str, Any], position: int, files: int
) -> pd.DataFrame:
    """One file's measurements with hints applied and velocities in km/s."""
    if table.empty:
        raise GeotomoError(f"{name} holds no measurements")
    table = table.copy(deep=False)
    hints = dict(hints)
    if "periods" in hints:
        hints["period"] = hints.pop("periods")
        if "period" not in table:
            if len(hints["period"]) != files:
                raise GeotomoError(
                    f"{name} holds one period, so periods= needs one for each of the {files} "
                    f"files, not {len(hints['period'])}"
                )
            hints["period"] = hints["period"][position]
    if "period" not in table and "period" not in hints:
        raise GeotomoError(f"{name} does not say its period; give period= (in s)")
    # No surface wave is faster than 20 km/s or slower than 20 m/s.
    velocity = table["velocity"].dropna() if "velocity" in table else pd.Series()
    if velocity.size and velocity.median() > VARIABLES["velocity"].valid[1]:  # type: ignore[index]
        logger.info("%s: velocities are in m/s", name)
        note("files whose velocities are taken as m/s")
        scaled = table.columns.intersection(["velocity", "velocity_std"])
        table[scaled] = table[scaled] / 1000
        table["in_metres"] = True
    for key, value in hints.items():
        if key not in table:
            table[key] = value
        elif key == "period":
            close = np.isclose(table[key].to_numpy()[:, None], np.ravel(value), rtol=1e-6, atol=0)
            table["unwanted"] = ~close.any(axis=1) | table.get("unwanted", False)
        else:
            table[key] = table[key].fillna(value)
            table["unwanted"] = (table[key] != value) | table.get("unwanted", False)
    return table


def join_measurements(
    tables: list[pd.DataFrame], given: dict[str, Any]
) -> tuple[xr.Dataset, str | None]:
    """The wanted measurements of every table, and words for the kind that they were taken to be."""
    rows = pd.concat(tables, ignore_index=True)
    if len(tables) > 1:
        rows = rows.drop(columns="ray", errors="ignore")
    if "unwanted" in rows:
        if rows["unwanted"].eq(True).all():
            held = (
                f"{key} {listing(sorted(rows[key].unique().tolist()), 30)}"
                for key in ("period", "wave", "velocity_type")
                if key in given or f"{key}s" in given
            )
            raise GeotomoError(
                f"nothing in {listing(rows['file'].unique())} matches the hints; "
                f"it holds {'; '.join(held)}"
            )
        note("measurements that the hints do not select", rows["unwanted"].eq(True).sum())
        rows = rows[rows["unwanted"].ne(True)].reset_index(drop=True)
    if "periods" in given:
        held = rows["period"].unique()
        absent = [one for one in given["periods"] if not np.isclose(held, one, 1e-6, 0).any()]
        caution(f"of the periods= that no measurement has ({listing(absent)})", len(absent))
    rows = screen_measurements(rows)
    defaults = {"wave": WAVES[0], "velocity_type": VELOCITY_TYPES[0]}
    assumed = " ".join(
        word for key, word in defaults.items() if key not in rows or rows[key].isna().any()
    )
    if assumed:
        logger.info("assumed %s; give wave and velocity_type if that is wrong", assumed)

    picks = picks_from_rows(rows, locator(rows))
    check_surface_times(rows)
    if "synthetic" in rows and rows["synthetic"].eq(1).any():
        picks.attrs["synthetic"] = 1
    return picks, assumed or None
