"""Running a method: its data and options go in checked, and its result comes out recorded."""

import json
from collections.abc import Sequence
from typing import Any

import xarray as xr

from geotomo.discovery import DECLARED, Method, declaration_of, home_of, options_of, resolve
from geotomo.errors import GeotomoError, listing
from geotomo.methods.options import checked_options, refuse_paths
from geotomo.schema.joining import concat
from geotomo.schema.kinds import PLUGIN_KINDS, accepted_kind, find_kind, kind_of
from geotomo.schema.layout import with_side_indexes
from geotomo.schema.provenance import inherited_from_all, plain, record
from geotomo.schema.registry import END_POINTS, GRID_DIMS
from geotomo.schema.validation import standardise, validate

Data = xr.Dataset | Sequence[xr.Dataset]

_USUAL_METHODS = {
    "arrivals": "lotos",
    "differential times": "double_difference",
    "map": "depth",
    "dispersion curve": "depth",
}


def invert(
    data: Data,
    method: str | Method | None = None,
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run a method. The public `invert`, in overloads.py, adds the options of each to this."""
    name, function = resolve(method or default_method(data))
    datasets = checked_data(name, function, data)
    gridding = {"spacing": spacing, "grid": grid}
    if not needs_kernels(function, datasets):
        options |= {key: value for key, value in gridding.items() if value is not None}
    options = checked_options(name, function, options)
    refuse_paths(function, options)
    if needs_kernels(function, datasets):
        datasets = with_kernels(function, datasets, **gridding)

    declaration = declaration_of(function)
    if declaration.key:
        DECLARED[declaration.key] = declaration  # on a worker, the decorator may not have run
    returned = function(datasets if declaration.several else datasets[0], **options)
    result = _checked_result(name, function, returned)
    result = _with_forward_model(result, function, datasets)
    defaults = {key: parameter.default for key, parameter in options_of(function).items()}
    used = plain(defaults | options)
    result = result.assign_attrs({**inherited_from_all(datasets), **result.attrs})
    result.attrs |= {"method": name, "options": json.dumps(used)}
    if used.get("seed") is not None:
        result.attrs["seed"] = used["seed"]
    return record(standardise(with_side_indexes(result)), "invert", **{"method": name, **options})


def as_list(data: Data) -> list[xr.Dataset]:
    """One dataset or several, as a list of at least one."""
    if not isinstance(data, list | tuple):
        find_kind(data)  # type: ignore[arg-type]  # refuses what is not a dataset
        return [data]  # type: ignore[list-item]
    if not data:
        raise GeotomoError("the list of datasets is empty")
    return list(data)


def default_method(data: Data) -> str:
    """The name of the method that suits a kind of data."""
    kinds = list(dict.fromkeys(kind_of(one) for one in as_list(data)))
    if len(kinds) > 1 or kinds[0] in PLUGIN_KINDS:
        raise GeotomoError(
            f"there is no default method for {' with '.join(kinds)}; name one of those that "
            "`geotomo methods` lists"
        )
    return _USUAL_METHODS.get(kinds[0], "tikhonov")


def checked_data(name: str, function: Method, data: Data) -> list[xr.Dataset]:
    """The validated datasets that a method gets: one, unless it takes several."""
    declaration = declaration_of(function)
    datasets = as_list(data)
    try:
        if len(datasets) > 1 and not declaration.several:
            datasets = [_joined(datasets)]
        datasets = [validate(one, declaration.takes) for one in datasets]
    except GeotomoError as error:
        raise GeotomoError(f"{name}: {error}") from None
    fields = [field for one in datasets for field in one.values()]
    if empty := [dim for field in fields for dim, size in field.sizes.items() if not size]:
        raise GeotomoError(f"{name}: there is nothing to invert, as no {empty[0]} is selected")
    return datasets


def _joined(datasets: list[xr.Dataset]) -> xr.Dataset:
    kinds = list(dict.fromkeys(kind_of(one) for one in datasets))
    if len(kinds) > 1:
        raise GeotomoError(
            f"it takes one kind of data at a time, and was given {listing(kinds)}; invert each "
            "alone, or choose a method that takes several"
        )
    return concat(datasets)


def needs_kernels(function: Method, datasets: list[xr.Dataset]) -> bool:
    """Whether `spacing` and `grid` are for the kernels, and not options of the method."""
    if declaration_of(function).several and {"spacing", "grid"} & {*options_of(function)}:
        return False
    return any(_takes_kernel(function, one) for one in datasets)


def _takes_kernel(function: Method, data: xr.Dataset) -> bool:
    return accepted_kind(data, declaration_of(function).takes).kernel


def with_kernels(
    function: Method, datasets: list[xr.Dataset], spacing: Any, grid: xr.Dataset | None
) -> list[xr.Dataset]:
    """The datasets, with kernels on one grid for those whose kind has them."""
    wanting = [one for one in datasets if _takes_kernel(function, one)]
    if len(wanting) > 1 and grid is None:
        grid = _common_grid(wanting, spacing)
        spacing = None
    return [
        ensure_kernel(one, spacing, grid) if _takes_kernel(function, one) else one
        for one in datasets
    ]


def _common_grid(datasets: list[xr.Dataset], spacing: Any) -> xr.Dataset | None:
    """A grid that holds all the rays; None if their kernels are on one already."""
    from geotomo.forward.integrity import has_kernel
    from geotomo.forward.kernels import kernel

    if spacing is None and all(has_kernel(one) for one in datasets):
        first = datasets[0].indexes
        if all(one.indexes[dim].equals(first[dim]) for one in datasets for dim in GRID_DIMS):
            return None
    ends = [
        xr.Dataset(coords={name: one[name].variable for name in (*END_POINTS, "major_arc")})
        for one in datasets
    ]
    return kernel(concat(ends), spacing=spacing)[list(GRID_DIMS)]


def _with_forward_model(
    result: xr.Dataset, function: Method, datasets: list[xr.Dataset]
) -> xr.Dataset:
    """The result with the attributes by which `predict` finds its forward model, or refuses it."""
    from geotomo.forward.plugins import FORWARD_ATTRIBUTES, FORWARD_MODEL, has_own_forward_model
    from geotomo.methods.reproduction import doubts_about

    declaration = declaration_of(function)
    if has_own_forward_model(declaration):
        marks = {FORWARD_MODEL: declaration.key}
    elif declaration.predict is None:
        # A method that wraps another may pass on its result, with that one's forward model.
        marks = {key: result.attrs[key] for key in (FORWARD_MODEL,) if key in result.attrs}
        marks |= doubts_about(result, datasets, options_of(function))
    else:
        marks = {}
    others = {key: value for key, value in result.attrs.items() if key not in FORWARD_ATTRIBUTES}
    return result.drop_attrs(deep=False).assign_attrs(others | marks)


def _checked_result(name: str, function: Method, result: object) -> xr.Dataset:
    hint = f"mend {home_of(function)}, or tell its authors"
    if not isinstance(result, xr.Dataset):
        raise GeotomoError(
            f"the method {name!r} returned {type(result).__name__}, not a Dataset; {hint}"
        )
    gives = declaration_of(function).gives
    try:
        if not gives and find_kind(result) is None:
            return standardise(result)
        return validate(result, gives or kind_of(result))
    except GeotomoError as error:
        raise GeotomoError(f"the method {name!r} returned a bad result: {error}; {hint}") from None


def ensure_kernel(data: xr.Dataset, spacing: Any, grid: xr.Dataset | None) -> xr.Dataset:
    """The picks with a sound kernel, on the grid asked for if one is."""
    from geotomo.forward.integrity import check_kernel, has_kernel
    from geotomo.forward.kernels import kernel, kernel_options

    if has_kernel(data) and spacing is None and grid is None:
        check_kernel(data)
        return data
    if "ray_shape" in data.coords:
        raise GeotomoError("to bend rays on another grid, build the kernel again with through=")
    return kernel(data, spacing=spacing, grid=grid, **kernel_options(data))
