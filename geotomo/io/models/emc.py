"""Models in netCDF, as the EarthScope Earth Model Collaboration (EMC) keeps them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import note
from geotomo.io.models.emc_axes import on_standard_axes
from geotomo.io.models.emc_fields import standard_fields
from geotomo.io.models.labels import apply_labels
from geotomo.io.models.netcdf import SIGNATURES, from_netcdf, from_own_netcdf
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.schema.kinds import find_kind
from geotomo.schema.provenance import plain
from geotomo.schema.registry import BASES
from geotomo.schema.validation import validate
from geotomo.schema.volumes import velocity_profile

# The weight of the horizontally polarised or travelling wave in the Voigt average.
_HORIZONTAL_SHARE = {"vs": 1 / 3, "vp": 4 / 5}


@reader(recognise=lambda source: source.content.startswith(SIGNATURES))
def read(
    source: Source,
    *,
    variables: Mapping[str, str] | None = None,
    reference: xr.Dataset | None = None,
    period: float | None = None,
    periods: Any = None,
    wave: str | None = None,
    velocity_type: str | None = None,
) -> xr.Dataset:
    hints = {"period": period, "periods": periods, "wave": wave, "velocity_type": velocity_type}
    try:
        data = None if variables else from_own_netcdf(source.content)
        if data is not None and find_kind(data):
            model = validate(data)
        else:
            data = on_standard_axes(from_netcdf(source.content))
            model = validate(standard_fields(data, variables or {}, source.name))
            model = _with_voigt_averages(model)
        if reference is not None:
            model = _with_velocities(model, reference)
        stated = _stated_labels(data.attrs)
        model = validate(apply_labels(model, stated, hints))
        return model.drop_attrs(deep=False).assign_attrs(_description(data.attrs, stated))
    except GeotomoError as error:
        raise GeotomoError(f"{source.name}: {error}") from None


def _with_voigt_averages(model: xr.Dataset) -> xr.Dataset:
    """An anisotropic model gains the isotropic velocities that methods ask for."""
    for name, share in _HORIZONTAL_SHARE.items():
        if name not in model and f"{name}v" in model:
            vertical = model[f"{name}v"].variable
            horizontal = model.variables.get(f"{name}h", vertical)
            average = ((1 - share) * vertical**2 + share * horizontal**2) ** 0.5
            model = model.assign({name: (average.dims, average.values)})
            origin = (
                f"the Voigt average of {name}v and {name}h" if f"{name}h" in model else f"{name}v"
            )
            note(f"variable added: {name}, as {origin}")
    return model


def _with_velocities(model: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """A model of anomalies gains the velocities that they make on a 1-D model."""
    depth, speeds = velocity_profile(reference)
    if "depth" not in model.dims or not ("dvp" in model or "dvs" in model):
        raise GeotomoError(
            f"reference= is for dvp or dvs in depth, and it holds {listing(model.data_vars)}"
        )
    for name, speed in zip(("vp", "vs"), speeds, strict=True):
        if f"d{name}" in model:
            background = xr.Variable("depth", np.interp(model["depth"].values, depth, speed))
            velocity = (1 + model[f"d{name}"].variable / 100) * background
            model = model.assign({name: (velocity.dims, velocity.values)})
    return model


def _stated_labels(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Others' files may use some of these attributes for free text, which is no label."""
    stated = {name: attrs[name] for name in ("wave", "velocity_type") if name in attrs}
    if str(attrs.get("basis")) in BASES:
        stated["basis"] = attrs["basis"]
    # A GMT grid of one level has that level as an attribute.
    numeric = ("mode", "period", "depth") if "node_offset" in attrs else ("mode",)
    return stated | {name: attrs[name] for name in numeric if isinstance(attrs.get(name), Real)}


def _description(attrs: Mapping[Any, Any], labels: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that stay true when the model is sliced or saved again."""
    layout = ("geospatial_", "node_offset", "Conventions")
    kept = {
        key: plain(value)
        for key, value in attrs.items()
        if not key.startswith(layout) and key not in labels
    }
    return kept | ({"data_layout": "cell"} if attrs.get("node_offset") == 1 else {})
