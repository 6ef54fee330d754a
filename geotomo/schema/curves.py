"""Dispersion curves, given by period, frequency or wavelength and as velocity or slowness."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.schema.measurements import Locator, picks_from_rows, row_number
from geotomo.schema.provenance import record
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import validate

UNITS = {
    "period": "s",
    "frequency": "Hz",
    "wavelength": "km",
    "velocity": "km/s",
    "velocity_std": "km/s",
    "slowness": "s/km",
    "slowness_std": "s/km",
    "weight": "1",
    "mode": "1",
}
"""The numbers that a curve may be given by, and the units in which they are converted."""

_ABSCISSAE = ("period", "frequency", "wavelength")
_ORDINATES = ("velocity", "slowness")


def dispersion_curve(
    table: pd.DataFrame | None = None,
    *,
    period: Any = None,
    frequency: Any = None,
    wavelength: Any = None,
    velocity: Any = None,
    velocity_std: Any = None,
    slowness: Any = None,
    slowness_std: Any = None,
    weight: Any = None,
    wave: Any = None,
    velocity_type: Any = None,
    mode: Any = None,
) -> xr.Dataset:
    """A dispersion curve without positions: `velocity` along ascending `period`.

    Each argument is one value for all measurements or one for each, and overrides the column of
    that name in `table`. Measurements that share a period are all kept, along `repeat`.

    Parameters
    ----------
    period, frequency, wavelength
        One of them, in s, Hz or km, or as quantities. A wavelength needs phase velocities.
    velocity, slowness
        One of them, in km/s or s/km, or as quantities.
    velocity_std, slowness_std
        Standard errors. That of a slowness is converted to first order: σ_v = σ_s v².
    weight
        Relative inverse variances.
    wave, velocity_type, mode
        "rayleigh" (the default) or "love"; "phase" (the default) or "group"; 0 (the default) for
        the fundamental mode. They become dimensions when measurements differ.

    Examples
    --------
    >>> import geotomo as gt
    >>> curve = gt.dispersion_curve(frequency=[5, 10, 20], slowness=[2.5, 4, 5])
    >>> curve.period.values.tolist(), curve.velocity.values.tolist()
    ([0.05, 0.1, 0.2], [0.2, 0.25, 0.4])
    """
    given = {name: value for name, value in locals().items() if name != "table"}
    if table is not None and not isinstance(table, pd.DataFrame):
        raise GeotomoError(
            f"table must be a DataFrame, not {type(table).__name__}; give arrays by name, as in "
            "period= and velocity="
        )
    if table is not None:
        given |= _columns_of(table, given)
    columns = {
        name: magnitudes(value, UNITS[name], name) if name in UNITS else np.asarray(value)
        for name, value in given.items()
        if value is not None
    }
    for group in (_ABSCISSAE, _ORDINATES):
        if sum(name in columns for name in group) != 1:
            raise GeotomoError(f"a dispersion curve needs exactly one of {listing(group)}")
    lengths = {values.size for values in columns.values() if values.ndim}
    if len(lengths) > 1 or any(values.ndim > 1 for values in columns.values()):
        shapes = (f"{name} is {values.shape}" for name, values in columns.items() if values.ndim)
        raise GeotomoError(f"give one value for each measurement, but {listing(shapes, 12)}")
    count = max(lengths, default=1)
    rows = pd.DataFrame({name: np.broadcast_to(one, count) for name, one in columns.items()})
    return record(picks_from_rows(to_period_and_velocity(rows)), "dispersion_curve")


def ellipticity_curve(
    *,
    ellipticity: Any,
    period: Any = None,
    frequency: Any = None,
    ellipticity_std: Any = None,
    mode: Any = None,
) -> xr.Dataset:
    """Rayleigh-wave `ellipticity`, H/V, along ascending `period`.

    Give `period` in s or `frequency` in Hz. Join it to a dispersion curve with `gt.concat`, or give
    both to `gt.invert`.

    Examples
    --------
    >>> import geotomo as gt
    >>> gt.ellipticity_curve(frequency=[2, 4], ellipticity=[3.1, 0.8]).ellipticity.values
    array([0.8, 3.1])
    """
    if (period is None) == (frequency is None):
        raise GeotomoError("an ellipticity curve needs exactly one of period, frequency")
    ratio = np.atleast_1d(magnitudes(ellipticity, "1", "ellipticity"))
    if (wrong := (ratio <= 0) | np.isinf(ratio)).any():
        raise GeotomoError(
            f"ellipticity is {ratio[wrong][0]:g}, but must be H/V above 0, with no sign or log"
        )
    # Each measurement is placed as a dispersion curve's would be, and its row number rides along.
    rows = dispersion_curve(
        period=period,
        frequency=frequency,
        mode=mode,
        velocity=np.ones(ratio.shape),
        weight=np.arange(ratio.size).reshape(ratio.shape),
    )["weight"].drop_attrs(deep=False)
    columns = {"ellipticity": ratio}
    if ellipticity_std is not None:
        columns["ellipticity_std"] = magnitudes(ellipticity_std, "1", "ellipticity_std")
        if columns["ellipticity_std"].shape not in ((), ratio.shape):
            raise GeotomoError("give one ellipticity_std, or one for each measurement")
    places = rows.fillna(0).values.astype(int)
    fields = {
        name: rows.copy(data=np.broadcast_to(values, ratio.shape)[places]).where(rows.notnull())
        for name, values in columns.items()
    }
    return record(validate(xr.Dataset(fields)), "ellipticity_curve")


def _columns_of(table: pd.DataFrame, given: dict[str, Any]) -> dict[str, pd.Series]:
    """The table's columns that no argument overrides; of a group, only its first."""
    wanted = [name for name, value in given.items() if value is None and name in table]
    for group in (_ABSCISSAE, _ORDINATES):
        overridden = any(given[name] is not None for name in group)
        spare = [name for name in group if name in wanted][0 if overridden else 1 :]
        wanted = [name for name in wanted if name not in spare]
    return {name: table[name] for name in wanted}


def to_period_and_velocity(rows: pd.DataFrame, locate: Locator = row_number) -> pd.DataFrame:
    """Measurements with `period`, `velocity` and `velocity_std` in place of their other forms.

    Columns are named, and in the units, as in `UNITS`; others pass through. Where a quantity is
    there in two forms, period is preferred to frequency, frequency to wavelength, and velocity to
    slowness. `locate` takes a row's position.
    """
    rows = rows.copy(deep=False)
    if "slowness" in rows and "velocity" not in rows:
        rows["velocity"] = 1 / _positive(rows, "slowness", locate)
    if "slowness_std" in rows and "velocity_std" not in rows and "velocity" in rows:
        rows["velocity_std"] = rows["slowness_std"] * rows["velocity"] ** 2
    if "period" not in rows and "frequency" in rows:
        rows["period"] = 1 / _positive(rows, "frequency", locate)
    elif "period" not in rows and "wavelength" in rows:
        kinds = rows.get("velocity_type", pd.Series(dtype=str)).astype(str).str.strip().str.lower()
        if "velocity" not in rows or kinds.eq("group").any():
            raise GeotomoError(
                f"{locate(0)}: a wavelength gives the period only with a phase velocity; give "
                "the period or the frequency"
            )
        rows["period"] = _positive(rows, "wavelength", locate) / _positive(rows, "velocity", locate)
        rows = rows[rows["velocity"].notna()]  # a gap in velocity has no period either
    return rows.drop(
        columns=["frequency", "wavelength", "slowness", "slowness_std"], errors="ignore"
    )


def _positive(rows: pd.DataFrame, name: str, locate: Locator) -> np.ndarray:
    values = rows[name].to_numpy(float)
    for row in np.flatnonzero((values <= 0) | np.isinf(values)):
        raise GeotomoError(f"{locate(int(row))}: {name} is {values[row]:g}, but must be positive")
    return values


def merge_repeats(velocity: xr.DataArray, error: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """One velocity and standard error a period, from the measurements along `repeat`.

    This is their mean weighted by inverse variance, so a least-squares fit to it is the same as a
    fit to them all.
    """
    if "repeat" not in velocity.dims:
        return velocity, error
    weight = (error**-2).where(velocity.notnull())
    total = weight.sum("repeat", min_count=1)
    return (velocity * weight).sum("repeat", min_count=1) / total, total**-0.5
