"""Dispersion curves, alone or beneath the cells of maps, as the arrays that columns fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.forward.modes.physics import observables
from geotomo.forward.modes.stacks import ELLIPTICITY, Observables
from geotomo.schema.curves import merge_repeats
from geotomo.schema.registry import CURVE_DIMS
from geotomo.schema.tables import fields
from geotomo.schema.validation import validate

# The relative error of H/V that states none.
_ELLIPTICITY_ERROR = 0.1
# A stated error leaves out the physics that a column cannot fit, so it is never taken as less.
_LEAST_ERROR = 1e-3
# That of the angle arctan H/V, in radians. No real peak or trough is as sharp as in theory.
_LEAST_ANGLE_ERROR = 0.015


class _Field(NamedTuple):
    """Measurements along (cells..., wave, velocity type, mode, period), and which are in use."""

    name: str
    values: xr.DataArray
    errors: xr.DataArray
    used: np.ndarray


@dataclass(frozen=True, eq=False)
class CurveData:
    """The data of each column. `curve_data` makes one.

    Attributes
    ----------
    observables
        What each datum is.
    values, errors
        Shaped (cell, datum), and NaN where unmeasured. Velocities are in km/s, and ellipticity is
        ln H/V.
    cells
        Zeros along the cells' dimensions, with their coordinates. One curve has no dimension.
    is_flat
        Whether `tomo.dispersion` computed the data for a flat Earth.
    """

    observables: Observables
    values: np.ndarray
    errors: np.ndarray
    cells: xr.DataArray
    is_flat: bool
    _fields: tuple[_Field, ...]

    @property
    def wavelengths(self) -> np.ndarray:
        """Velocity times period in km, shaped like `values`. Ellipticity has none."""
        is_velocity = self.observables.kind != ELLIPTICITY
        return np.where(is_velocity, self.values * self.observables.period, np.nan)

    def at_every_period(self) -> "CurveData":
        """The same, with each curve of velocities at the periods of all the others too."""
        return _gathered(
            tuple(
                field._replace(used=field.used | field.used.any(axis=-1, keepdims=True))
                if field.name == "velocity"
                else field
                for field in self._fields
            ),
            self.is_flat,
        )

    def fit_table(self, predicted: np.ndarray) -> dict[str, xr.DataArray]:
        """A result's coordinates `predicted_velocity`, `observed_velocity`, its `_std` and so on.

        `predicted` is shaped like `values`.
        """
        predicted = np.reshape(predicted, self.values.shape)
        table, first = {}, 0
        for name, values, errors, used in self._fields:
            own = np.full((len(predicted), *used.shape), np.nan)
            own[:, used] = predicted[:, first : first + used.sum()]
            first += used.sum()
            own = own if name == "velocity" else np.exp(own)
            for label, column in (
                (f"predicted_{name}", values.copy(data=own.reshape(values.shape))),
                (f"observed_{name}", values),
                (f"observed_{name}_std", errors.where(values.notnull())),
            ):
                table[label] = _without_single_axes(column)
        return table


def curve_data(data: xr.Dataset, *, error: float = 0.01, min_rays: int = 1) -> CurveData:
    """Every wave, velocity type and mode of a curve or of maps, and any `ellipticity`.

    A `weight` divides the variance, after it is scaled to a median of 1. Data of weight 0 are out.

    Parameters
    ----------
    error
        The relative error of velocities that state none. That of ellipticity is 10%.
    min_rays
        A velocity counts in a cell that at least this many rays touch.

    Examples
    --------
    >>> import geotomo as gt
    >>> curve = gt.dispersion_curve(period=[1, 2, 1], velocity=[1, 2, 3], mode=[0, 0, 1])
    >>> found = curve_data(curve)
    >>> found.values.tolist(), found.observables.mode.tolist()
    ([[1.0, 2.0, 3.0]], [0, 0, 1])
    """
    is_flat = "dispersion()" in str(data.attrs.get("history", "")).splitlines()
    data = validate(fields(data).compute())
    if "mode" not in data.coords:
        data = data.assign_coords(mode=0)
    if "velocity" not in data:
        labels = {"wave": "rayleigh", "velocity_type": "phase"}
        data = data.assign_coords({key: labels[key] for key in labels if key not in data.coords})
    if missing := [name for name in CURVE_DIMS if name not in data.coords]:
        raise GeotomoError(f"the maps must say their {missing[0]}: assign_coords({missing[0]}=...)")
    stated = {name: data[name].dims for name in ("velocity", "ellipticity") if name in data}
    data = data.expand_dims([name for name in CURVE_DIMS if name not in data.dims])
    data = data.reset_coords(drop=True).sortby("period")
    if "ray_count" in data and "velocity" in data:
        data["velocity"] = data["velocity"].where(data["ray_count"] >= min_rays)
    if "ellipticity" in data:
        data["ellipticity"] = _once(data, stated["ellipticity"])
    like = xr.broadcast(*(data[name] for name in stated))[0]
    errors = {"velocity": error, "ellipticity": _ELLIPTICITY_ERROR}
    found = tuple(_field(data, name, errors[name], like) for name in stated)
    if not any(field.used.any() for field in found):
        raise GeotomoError(f"no cell has a velocity and {min_rays} rays")
    return _gathered(found, is_flat)


def _once(data: xr.Dataset, dims: tuple) -> xr.DataArray:
    """Ellipticity under one label of each axis that it does not depend on, not under all."""
    values = data["ellipticity"]
    if (values <= 0).any():
        raise GeotomoError("ellipticity must be H/V above 0; for a signed curve, give its size")
    if "wave" not in dims and "rayleigh" not in data["wave"]:
        raise GeotomoError("only Rayleigh waves have an ellipticity; join the two with gt.concat")
    if "mode" not in dims and data.sizes["mode"] > 1:
        values = values.where(data["mode"] == 0)
    values = values.where(data["wave"] == "rayleigh").broadcast_like(data["velocity_type"])
    return values.where(values.notnull().cumsum("velocity_type") == 1)


def _field(data: xr.Dataset, name: str, error: float, like: xr.DataArray) -> _Field:
    values = data[name].broadcast_like(like).drop_attrs(deep=False)
    errors = error * values
    if (stated := data.get(f"{name}_std")) is not None:
        errors = stated.where(stated > 0, errors).clip(min=_LEAST_ERROR * values)
    if name == "ellipticity":
        errors = errors.clip(min=_LEAST_ANGLE_ERROR * (1 + values**2))
    if name == "velocity" and "weight" in data:
        weight = data["weight"].fillna(1)
        usual = float(weight.where((weight > 0) & values.notnull()).median())
        values = values.where(weight > 0)
        errors = errors / (weight.where(weight > 0) / usual) ** 0.5
    values, errors = merge_repeats(values, errors)
    values = values.transpose(*(dim for dim in like.dims if dim in values.dims))
    values = values.transpose(..., *CURVE_DIMS)
    used = np.isfinite(values.values).reshape(-1, *values.shape[-len(CURVE_DIMS) :]).any(axis=0)
    return _Field(name, values, errors.transpose(*values.dims).drop_attrs(deep=False), used)


def _gathered(found: tuple[_Field, ...], is_flat: bool) -> CurveData:
    labels: dict[str, list[np.ndarray]] = {name: [] for name in CURVE_DIMS}
    values, errors = [], []
    for field in found:
        for name, places in zip(CURVE_DIMS, np.nonzero(field.used), strict=True):
            labels[name].append(field.values[name].values[places])
        own, sigma = (
            one.values.reshape(-1, *field.used.shape)[:, field.used].astype(float)
            for one in (field.values, field.errors)
        )
        if field.name == "ellipticity":
            labels["velocity_type"][-1] = np.full(own.shape[1], "ellipticity")
            own, sigma = np.log(own), sigma / own
        values.append(own)
        errors.append(sigma)
    wave, kind, mode, period = (np.concatenate(labels[name]) for name in CURVE_DIMS)
    return CurveData(
        observables(period, wave=wave, kind=kind, mode=mode),
        np.hstack(values),
        np.hstack(errors),
        xr.zeros_like(found[0].values.isel(dict.fromkeys(CURVE_DIMS, 0), drop=True)),
        is_flat,
        found,
    )


def _without_single_axes(values: xr.DataArray) -> xr.DataArray:
    single = {name: 0 for name in CURVE_DIMS if values.sizes[name] == 1 and name != "period"}
    values = values.transpose(*CURVE_DIMS, ...).isel(single)
    return values.drop_vars("mode") if "mode" in single and values["mode"] == 0 else values
