"""The forward models that methods bring: finding a result's own, and calling it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from geotomo.discovery import (
    DECLARED,
    Declaration,
    Method,
    declaration_of,
    home_of,
    installed_declaration,
    load_installed,
    options_of,
    package_of,
    resolve,
    takes_any_option,
)
from geotomo.errors import GeotomoError, warn
from geotomo.forward.guides import matching_maps
from geotomo.schema.kinds import PLUGIN_KINDS, Kind, find_kind, kind_of
from geotomo.schema.registry import VARIABLES, foreign_variables
from geotomo.schema.validation import loaded, ray_labels, standardise, validate

# A result's attributes: the key of the method that predicts it; or why the core cannot, or may not.
FORWARD_MODEL = "forward_model"
UNREPRODUCED = "unreproduced"
UNVERIFIED = "unverified"
FORWARD_ATTRIBUTES = (FORWARD_MODEL, UNREPRODUCED, UNVERIFIED)

_ADVICE = (
    "Give the method its forward model with @gt.method(predict=...), which is "
    "geotomo.forward.predict if the velocities alone give the times. To use the velocities alone "
    "once, call result.drop_attrs(deep=False)"
)


def has_own_forward_model(declaration: Declaration) -> bool:
    """Whether a method's `predict` is other than the core's."""
    function = declaration.predict
    return function is not None and home_of(function) != "geotomo.forward.prediction.predict"


def forward_model_of(model: xr.Dataset, method: str | Method | None = None) -> Declaration | None:
    """The declaration whose `predict` a model needs; None if the core's will do.

    A result that neither can reproduce is refused.
    """
    find_kind(model)  # refuses what is not a dataset
    if method is not None:
        name, function = resolve(method)
        declaration = declaration_of(function)
        if declaration.predict is None:
            raise GeotomoError(f"the method {name!r} declares no forward model; leave out method=")
        return declaration if has_own_forward_model(declaration) else None
    name = str(model.attrs.get("method", ""))
    if FORWARD_MODEL in model.attrs:
        return _named_declaration(str(model.attrs[FORWARD_MODEL]), name)
    if name and (foreign_variables(model) or UNREPRODUCED in model.attrs):
        # The method may have gained its forward model since it made this result.
        declaration = _installed_if_sound(name)
        if declaration.predict is not None:
            return declaration if has_own_forward_model(declaration) else None
    if UNREPRODUCED in model.attrs:
        raise GeotomoError(
            f"geotomo cannot reproduce the result of {name!r}: {model.attrs[UNREPRODUCED]}. "
            + _ADVICE
        )
    if UNVERIFIED in model.attrs:
        warn(f"the result of {name!r} may be mispredicted: {model.attrs[UNVERIFIED]}. {_ADVICE}")
    return None


def _installed_if_sound(name: str) -> Declaration:
    try:
        return installed_declaration(name)
    except GeotomoError:  # the failure to load was reported when the result was recognised
        return Declaration()


def _named_declaration(key: str, name: str) -> Declaration:
    if key not in DECLARED:
        load_installed(package=package_of(key.partition(":")[0]))
    # A later version of the plugin may have moved its function.
    declaration = DECLARED.get(key) or installed_declaration(name)
    if not has_own_forward_model(declaration):
        raise GeotomoError(
            f"this result needs the forward model of the method {name!r} ({key}), which is "
            "neither installed nor declared in this process; install its package, run the code "
            "that declares it, or give the function as method="
        )
    return declaration


def own_kind(declaration: Declaration, data: xr.Dataset) -> Kind | None:
    """The plugin's kind of data that a method takes a dataset as; None for travel times."""
    name = kind_of(data)
    taken = [PLUGIN_KINDS[one] for one in declaration.takes if one in PLUGIN_KINDS]
    if name in declaration.takes or not taken:
        return PLUGIN_KINDS.get(name) if taken else None
    matching = [kind for kind in taken if kind.matches(data)]
    if matching:
        return matching[0]
    # Rays with nothing observed yet are for the first kind that the method takes.
    return PLUGIN_KINDS.get(declaration.takes[0])


def predict_with(
    declaration: Declaration, model: xr.Dataset, rays: xr.Dataset, options: dict[str, Any]
) -> xr.DataArray:
    """What a method's own forward model predicts, checked and labelled as the core's would be."""
    function = declaration.predict
    assert function is not None
    subject = f"the forward model {home_of(function)}"
    if unknown := [name for name in options if not takes_option(function, name)]:
        raise GeotomoError(f"{subject} takes no option {unknown[0]}")
    kind = own_kind(declaration, rays)
    rays = _in_memory(validate(rays))
    model = _in_memory(standardise(model))
    # Without these, the function can call the core's predict for the part that the core knows.
    for name in (*FORWARD_ATTRIBUTES, "method"):
        model.attrs.pop(name, None)
    try:
        predicted = function(model, rays, **options)
    except (KeyError, AttributeError) as error:
        raise GeotomoError(
            f"{subject} failed with {type(error).__name__}: {error}; give it the whole result, "
            "with every field and side table that the method made"
        ) from error
    predicted = _along_rows(predicted, rays, kind.dims[0] if kind else "ray", subject)
    name = kind.field_of(rays) if kind else "travel_time"
    return predicted.rename(name).drop_attrs(deep=False).assign_attrs(VARIABLES[name].attrs)


def _in_memory(data: xr.Dataset) -> xr.Dataset:
    """All but a kernel, so that a forward model meets the same arrays after a save and open."""
    return loaded(data, [name for name, one in data.variables.items() if "slot" not in one.dims])


def takes_option(function: Callable[..., Any], name: str) -> bool:
    """Whether a forward model accepts one of `predict`'s options."""
    return name in options_of(function) or takes_any_option(function)


def _along_rows(predicted: object, rays: xr.Dataset, dim: str, subject: str) -> xr.DataArray:
    if not isinstance(predicted, xr.DataArray):
        raise GeotomoError(f"{subject} returned {type(predicted).__name__}, not a DataArray")
    if dim not in rays.dims or predicted.sizes.get(dim) != rays.sizes[dim]:
        raise GeotomoError(
            f"{subject} must return a value for each {dim} ({rays.sizes.get(dim, 0):,}), but its "
            f"dimensions are {dict(predicted.sizes)}"
        )
    if dim in predicted.indexes and not np.array_equal(predicted[dim], rays[dim]):
        raise GeotomoError(f"{subject} must keep the labels and order of each {dim} it is given")
    for axis in ("wave", "velocity_type", "period"):
        if axis in predicted.dims and axis not in predicted.coords:
            if predicted.sizes[axis] != (rays[axis].size if axis in rays.coords else 0):
                raise GeotomoError(f"{subject} must label the {axis} of what it returns")
            predicted = predicted.assign_coords({axis: np.ravel(rays[axis].values)})
    # A result's side tables come along with any of its fields.
    labels = (*predicted.dims, "wave", "velocity_type", "period")
    predicted = predicted.drop_vars([name for name in predicted.coords if name not in labels])
    predicted = matching_maps(predicted.compute(), rays)
    if dim == "ray":
        predicted = predicted.assign_coords(ray_labels(rays, "phase"))
    return predicted.transpose(..., *(one for one in (dim, "period") if one in predicted.dims))
