"""netCDF by the conventions of the EarthScope Earth Model Collaboration."""

import json
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import listing
from geotomo.io.models.netcdf import to_netcdf

# Only the model's authors can fill these in.
_CREDITS = ("author_name", "author_email", "author_institution", "reference", "reference_pid")
_PREFIXES = {"latitude": "lat", "longitude": "lon", "depth": "vertical"}


def encode(model: xr.Dataset) -> bytes:
    """Every field with the attributes that EMC asks for."""
    model = model.copy()
    for name, field in model.data_vars.items():
        long_name, units = field.attrs.get("long_name", name), field.attrs.get("units", "1")
        usual = {"long_name": long_name, "units": units, "source": "data-derived"}
        shown = long_name if units == "1" else f"{long_name} ({units})"
        model[name] = field.assign_attrs(usual | {"display_name": shown} | field.attrs)
        if model.attrs.get("synthetic"):
            model[name].attrs["source"] = "synthetic"
    model.attrs = netcdf_attributes(_description(model) | model.attrs | _bounds(model))
    return to_netcdf(model)


def netcdf_attributes(attrs: dict[Any, Any]) -> dict[str, Any]:
    """Attributes as the classic format holds them: text, or numbers of at most 32 bits if whole."""

    def stored(value: Any) -> Any:
        if isinstance(value, bool | int | np.integer):
            return np.int32(value) if abs(int(value)) < 2**31 else str(value)
        if isinstance(value, str | float | np.floating):
            return value
        return json.dumps(value, default=str)

    return {str(key): stored(value) for key, value in attrs.items() if value is not None}


def _description(model: xr.Dataset) -> dict[str, Any]:
    shape = "3-D" if "depth" in model.dims else "2-D"
    origin = "Synthetic" if model.attrs.get("synthetic") else "Tomographic"
    held = [field.attrs["long_name"] for field in model.data_vars.values()]
    return {
        "title": f"{origin} {shape} model of {held[0]}",
        "id": model.attrs["id"],
        "model": model.attrs["id"],
        "model_type": f"{shape} Earth model",
        "model_subtype": held[0],
        "summary": f"{origin} {shape} model of {listing(held, 20)}, written by geotomo.",
        "year": datetime.now(UTC).year,
        "data_revision": "r0.0",
        "Conventions": "CF-1.8",
        **dict.fromkeys(_CREDITS, ""),
    }


def _bounds(model: xr.Dataset) -> dict[str, Any]:
    bounds: dict[str, Any] = {}
    for axis in (axis for axis in _PREFIXES if axis in model.dims):
        values = model[axis].values.astype(float)
        own = {"min": values[0], "max": values[-1], "units": model[axis].attrs["units"]}
        if axis == "depth":
            own["positive"] = "down"
        else:
            own["resolution"] = round(np.diff(values).mean(), 10)
        bounds |= {f"geospatial_{_PREFIXES[axis]}_{key}": value for key, value in own.items()}
    return bounds
