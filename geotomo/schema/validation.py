"""Checking datasets against the registry, and bringing them to geotomo's units."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice, listing
from geotomo.geometry.sphere import Arcs
from geotomo.parallel import compute
from geotomo.schema.differences import VELOCITIES, is_difference, is_marked, marked
from geotomo.schema.kinds import Kind, accepted_kind
from geotomo.schema.layout import with_grid_first, without_padding
from geotomo.schema.registry import END_POINTS, RAY_VARIABLES, VARIABLES, Variable, load_plugins_of
from geotomo.schema.units import conversion, dequantify


def validate(data: xr.Dataset, kind: str | Sequence[str] | None = None) -> xr.Dataset:
    """Check a dataset, and return it in geotomo's units with the registry's attributes.

    `units` attributes and pint quantities are converted; a variable with neither is taken to be
    in geotomo's units. Values of dask-backed variables are checked once they are loaded.
    The input is not changed. A difference of two models is valid, and is marked as one in its
    `long_name`s, but it is refused wherever a `kind` of model is asked for.

    Parameters
    ----------
    kind
        The kind or kinds to accept, such as "dispersion picks". By default, any.

    Raises
    ------
    GeotomoError
        Naming the variable and the first place where it is wrong.
    """
    found = accepted_kind(data, [kind] if isinstance(kind, str) else kind or ())
    missing = [name for name in found.needs if name not in data.variables]
    if missing:
        raise GeotomoError(f"this dataset ({found.name}) lacks {listing(missing)}")
    data = standardise(data)
    if is_difference(data):
        if kind and "grid" not in kind:
            raise GeotomoError(_not_a_model(data))
        data = marked(data)
    if kind and found.name in ("map", "volume", "1-D model"):
        data = without_padding(data)
    # Concatenated results may each have rays of their own.
    stacked = "ray" not in found.dims and any(
        data.variables[name].ndim > 1 for name in END_POINTS if name in data.coords
    )
    if "ray" in data.dims and not stacked:
        data = _with_ray_coordinates(data if "ray" in found.dims else _own_rays(data))
    for name, variable in data.variables.items():
        if (
            name in VARIABLES
            and not is_marked(variable)
            and not (stacked and name in RAY_VARIABLES)
        ):
            _check_dimensions(data, str(name), found)
            _check_values(data, str(name))
    for name in ("period", "wave", "velocity_type"):
        if name in data.indexes and not data.indexes[name].is_unique:
            repeated = data.indexes[name][data.indexes[name].duplicated()]
            raise GeotomoError(f"{name} repeats {listing(repeated)}; join datasets with gt.concat")
    return data


def _own_rays(data: xr.Dataset) -> xr.Dataset:
    is_padded = "pick_status" in data.coords and data["pick_status"].dtype.kind == "f"
    return without_padding(data) if is_padded else data


def _not_a_model(data: xr.Dataset) -> str:
    name = next(name for name in VELOCITIES if name in data)
    return (
        f"{name} is {float(data[name].min()):g} to {float(data[name].max()):g} km/s: this is a "
        "difference of two models, not a velocity model; add it to a model to use it as one"
    )


def standardise(data: xr.Dataset) -> xr.Dataset:
    """The dataset with every registered variable in the registry's units and attributes."""
    load_plugins_of(data)
    data = with_indexes(dequantify(data)).copy()
    changed = {}
    for name, variable in data.variables.items():
        spec = VARIABLES.get(str(name))
        if spec is None:
            continue
        if spec.any_units:
            spec = _in_own_units(spec, variable)
        converted = _converted(variable, spec, str(name))
        own_name = {"long_name": variable.attrs["long_name"]} if is_marked(variable) else {}
        converted.attrs = {**variable.attrs, **spec.attrs, **own_name}
        if converted is not variable:
            changed[name] = converted
    # Assignment copies the other variables, so it must wait until all have their attributes.
    for name, converted in changed.items():
        (data.coords if name in data.coords else data)[name] = converted
    return with_grid_first(data)


def with_indexes(data: xr.Dataset) -> xr.Dataset:
    """The dataset with an index on every labelled dimension; `interp` can lose them."""
    lost = {
        dim: data[dim].variable.to_base_variable().compute()
        for dim in data.dims
        if dim in data.coords and dim not in data.xindexes and data[dim].dims == (dim,)
    }
    return data.assign_coords(lost) if lost else data


def loaded(data: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """The dataset with those of the named variables that it has in memory."""
    data = data.copy()
    for name in names:
        if name in data.variables and (variable := data.variables[name]).chunks:
            is_text = variable.dtype == object and variable.ndim == 1
            values = _shared_text(variable.data) if is_text else compute(variable.data)[0]
            variable = xr.Variable(variable.dims, values, variable.attrs, fastpath=True)
            (data.coords if name in data.coords else data)[name] = variable
    return data


def with_end_points(data: xr.Dataset) -> xr.Dataset:
    """The dataset with its rays' end points in memory, so that they are read only once."""
    return loaded(data, (*END_POINTS, "major_arc"))


def _shared_text(lazy: Any) -> np.ndarray:
    """Names with one string for each station, where reading would make one for each ray."""
    factorize = dask.delayed(pd.factorize)
    parts = compute(*(factorize(chunk, use_na_sentinel=False) for chunk in lazy.to_delayed()))
    return np.concatenate([np.asarray(names, object)[codes] for codes, names in parts])


def arcs_of(data: xr.Dataset) -> Arcs:
    """The great-circle arcs of a validated dataset's rays."""
    if "ray" not in data.dims or any(name not in data.variables for name in END_POINTS):
        raise GeotomoError("this dataset has no rays")
    a, b, c, d = (np.asarray(data[name].values, dtype=float) for name in END_POINTS)
    return Arcs(a, b, c, d, np.asarray(data["major_arc"].values, dtype=bool))


def ray_labels(data: xr.Dataset, *more: str) -> dict[str, xr.Variable]:
    """What says which ray is which, as coordinates for a result along the same rays."""
    names = ("ray", *more, *RAY_VARIABLES)
    return {name: data[name].variable for name in names if name in data.variables}


def name_rays(data: xr.Dataset, which: np.ndarray) -> str:
    """Words for the rays that a boolean mask marks: "ray 7 (A to B) and 2 more"."""
    rows = np.flatnonzero(which)
    names = [f"ray {label}" for label in data["ray"].values[rows[:3]]]
    if "source" in data.variables and "receiver" in data.variables:
        ends = (data[end].variable[rows[:3]].values for end in ("source", "receiver"))
        names = [f"{name} ({a} to {b})" for name, a, b in zip(names, *ends, strict=True)]
    return ", ".join(names) + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")


def _in_own_units(spec: Variable, variable: xr.Variable) -> Variable:
    units = variable.attrs.get("units") or spec.units
    try:
        conversion(str(units), str(spec.units), spec.long_name)
    except GeotomoError:
        return replace(spec, units=units, long_name=spec.long_name.removesuffix(" time"))
    return spec


def _converted(variable: xr.Variable, spec: Variable, name: str) -> xr.Variable:
    if spec.dtype == "str" and variable.dtype != object:
        # Fixed-width strings truncate on assignment and have no stable form in Zarr.
        return variable.to_base_variable().astype(object)
    if spec.dtype == "bool" and variable.dtype == object:  # padded with NaN by an outer join
        return variable.fillna(False).astype(bool)
    if spec.units is None:
        return variable
    if variable.dtype.kind not in "fiub":
        raise GeotomoError(f"{name} must hold numbers, not {variable.dtype}")
    factor = conversion(variable.attrs.get("units") or spec.units, spec.units, name)
    if factor == 1:
        return variable
    scaled = variable.to_base_variable() * factor
    # Labels must match after conversion: 700 ms is 0.7 s, not 0.7000000000000001.
    return scaled.round(12) if name == "period" else scaled


def _with_ray_coordinates(data: xr.Dataset) -> xr.Dataset:
    if "ray" not in data.coords:
        data = data.assign_coords(ray=labelled("ray", np.arange(data.sizes["ray"])))
    if any(name not in data.variables for name in END_POINTS):
        return data
    if "major_arc" not in data.variables:
        no = np.zeros(data.sizes["ray"], dtype=bool)
        data = data.assign_coords(major_arc=labelled("major_arc", no))
    if not data.indexes["ray"].is_unique:
        _check_repeated_labels(data)
    return data.set_coords([name for name in (*END_POINTS, "distance") if name in data.variables])


def _check_repeated_labels(data: xr.Dataset) -> None:
    """The same ray may be selected twice; two different rays may not share a label."""
    labels = data["ray"].values
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    for name in END_POINTS:
        values = data[name].values
        values = np.nan_to_num(values)
        clash = (values != values[first[inverse]]).reshape(len(labels), -1).any(axis=1)
        if clash.any():
            raise GeotomoError(
                f"different rays share the label {labels[clash][0]}; "
                "join datasets with gt.concat, which relabels them, not with xr.concat"
            )


def _check_dimensions(data: xr.Dataset, name: str, kind: Kind) -> None:
    dims = data.variables[name].dims
    wanted = VARIABLES[name].dims
    if wanted is None:
        return
    if "ray" in wanted and "ray" not in data.dims:
        raise GeotomoError("one ray was selected as a scalar; keep the dimension: sel(ray=[label])")
    exact = name in (*END_POINTS, "distance", "major_arc")
    if not {*wanted} <= {*dims} or (exact and dims != wanted):
        raise GeotomoError(f"{name} of {kind.name} must lie along {wanted}, not {dims}")


def _check_values(data: xr.Dataset, name: str) -> None:
    variable = data.variables[name]
    spec = VARIABLES[name]
    # Compiled code relies on these.
    essential = name in (*END_POINTS, "period", "longitude", "latitude")
    if spec.choices:
        for value in np.ravel(variable.values):
            if choice(name, value, spec.choices) != value:
                raise GeotomoError(f"{name} must be in lower case, not {value!r}")
    if spec.valid is None or (variable.chunks and not essential):
        return
    if variable.chunks and variable.size:
        extremes = np.array(compute(variable.data.min(), variable.data.max()))
        if not (spec.outside(extremes) | np.isnan(extremes)).any():
            return
    values = variable.values
    wrong = spec.outside(values)
    # Arrivals keep picks at unknown stations, and events that are not located yet.
    if essential and not (name in END_POINTS and "phase" in data.variables):
        wrong = wrong | np.isnan(values)
    if wrong.any():
        place = np.unravel_index(np.argmax(wrong), np.shape(wrong))
        where = _place(data, dict(zip(variable.dims, place, strict=True)))
        count = f" ({wrong.sum():,} values are wrong)" if wrong.sum() > 1 else ""
        raise GeotomoError(out_of_range(name, values[place], where) + count)


def _place(data: xr.Dataset, indexers: dict[Hashable, np.intp]) -> str:
    labels = [f"{dim} {data[dim].values[index]}" for dim, index in indexers.items()]
    return f" at {', '.join(labels)}" if labels else ""


def out_of_range(name: str, value: float, where: str = "") -> str:
    """Words for a value outside its valid range, with the likely cause."""
    spec = VARIABLES[name]
    assert spec.valid is not None
    advice = ""
    if spec.units == "km/s" and value > spec.valid[1] and np.isfinite(value):
        advice = "; if it is in m/s, give it those units"
    elif spec.units == "km" and spec.valid[1] < value < np.inf:
        advice = "; is it in metres?"
    elif name.endswith("depth") and -np.inf < value < spec.valid[0]:
        advice = "; depth is positive down, in km"
    elif name.endswith("latitude") and abs(value) <= 360:
        advice = "; are latitude and longitude swapped?"
    limits = f"{spec.valid[0]:g} to {spec.valid[1]:g} {spec.units or ''}".strip()
    return f"{name} is {value:g}{where}, outside {limits}{advice}"


def labelled(name: str, values: object, dims: Sequence[Hashable] | None = None) -> xr.Variable:
    """Values as an xarray variable with the registry's type and attributes for `name`."""
    spec = VARIABLES[name]
    array = np.asarray(values, dtype=object if spec.dtype == "str" else spec.dtype)
    if dims is None:
        dims = (spec.dims or (name,)) if array.ndim else ()
    # fastpath keeps strings as objects, which pandas 3 would otherwise convert.
    return xr.Variable(tuple(dims), array, spec.attrs, fastpath=True)
