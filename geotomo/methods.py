"""The method contract: a function from one dataset to another, found by name."""

import inspect
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from geotomo.discovery import home_of, load_plugin, options_of, takes_any_option
from geotomo.errors import GeotomoError, unknown
from geotomo.schema.kinds import KIND_NAMES, find_kind, kind_of
from geotomo.schema.provenance import inherited, plain, record
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import standardise, validate

__all__ = ["invert", "method"]

Method = Callable[..., xr.Dataset]
_Function = TypeVar("_Function", bound=Method)


@dataclass(frozen=True)
class Declaration:
    """What `@gt.method` says of a function."""

    takes: tuple[str, ...] = ()
    gives: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)


def method(
    *,
    takes: str | Sequence[str],
    gives: str | Sequence[str],
    units: Mapping[str, str] | None = None,
) -> Callable[[_Function], _Function]:
    """Declare what an inversion method takes and gives. A plain function works without it.

    `invert` then refuses data of another kind, validates the result, and converts the options
    named in `units` from strings and quantities to numbers in those units.

    Examples
    --------
    >>> import geotomo as gt
    >>> @gt.method(takes="dispersion picks", gives="map", units={"width": "km"})
    ... def blur(data, *, width=50.0): ...
    """
    taken, given = (
        (kinds,) if isinstance(kinds, str) else tuple(kinds) for kinds in (takes, gives)
    )
    declaration = Declaration(taken, given, dict(units or {}))
    for kind in (*taken, *given):
        if kind not in KIND_NAMES:
            raise unknown("kind of dataset", kind, KIND_NAMES)

    def declare(function: _Function) -> _Function:
        vars(function)["_geotomo_declaration"] = declaration
        return function

    return declare


def declaration_of(function: Method) -> Declaration:
    """A method's declaration; an empty one for a plain function."""
    return getattr(function, "_geotomo_declaration", Declaration())


def resolve(method: str | Method) -> tuple[str, Method]:
    """A method's name and function, given either."""
    if isinstance(method, str):
        return method, load_plugin("method", method)
    if not callable(method):
        raise GeotomoError(f"a method is a name or a function, not {method!r}")
    return getattr(method, "__name__", type(method).__name__), method


def default_method(data: xr.Dataset) -> str:
    """The name of the method that suits a kind of data."""
    usual = {"arrivals": "lotos", "map": "depth", "dispersion curve": "depth"}
    return usual.get(kind_of(data), "tikhonov")


def invert(
    data: xr.Dataset,
    method: str | Method | None = None,
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """Invert a dataset with a method, given by its name or as a function.

    The default is "tikhonov" for dispersion picks, "lotos" for arrivals and "depth" for maps.
    Dispersion picks get a kernel if they have none; `spacing` or `grid` (see `kernel`) replaces
    the grid of one they have. Other `options` go to the method. The result records the method,
    every option with its default, the seed and the versions in its attributes.
    """
    name, function = resolve(method or default_method(data))
    declaration = declaration_of(function)
    try:
        data = validate(data, declaration.takes)
    except GeotomoError as error:
        raise GeotomoError(f"{name}: {error}") from None
    if empty := [dim for field in data.values() for dim, size in field.sizes.items() if not size]:
        raise GeotomoError(f"{name}: there is nothing to invert, as no {empty[0]} is selected")
    gridding = {"spacing": spacing, "grid": grid}
    needs_kernel = kind_of(data) == "dispersion picks"
    if not needs_kernel:
        options |= {key: value for key, value in gridding.items() if value is not None}
    options = checked_options(name, function, options)
    _refuse_paths(function, options)
    if needs_kernel:
        data = ensure_kernel(data, **gridding)

    result = _checked_result(name, function, function(data, **options))
    defaults = {key: parameter.default for key, parameter in options_of(function).items()}
    used = plain(defaults | options)
    result = result.assign_attrs({**inherited(data), **result.attrs})
    result.attrs |= {"method": name, "options": json.dumps(used)}
    if used.get("seed") is not None:
        result.attrs["seed"] = used["seed"]
    return record(result, "invert", **{"method": name, **options})


def _checked_result(name: str, function: Method, result: object) -> xr.Dataset:
    mend = f"mend {home_of(function)}, or tell its authors"
    if not isinstance(result, xr.Dataset):
        raise GeotomoError(
            f"the method {name!r} returned {type(result).__name__}, not a Dataset; {mend}"
        )
    gives = declaration_of(function).gives
    try:
        return validate(result, gives) if gives or find_kind(result) else standardise(result)
    except GeotomoError as error:
        raise GeotomoError(f"the method {name!r} returned a bad result: {error}; {mend}") from None


def _refuse_paths(function: Method, options: dict[str, Any]) -> None:
    for key, parameter in options_of(function).items():
        wanted = str(parameter.annotation)
        takes_path = "str" in wanted or "Path" in wanted
        if (
            "Dataset" in wanted
            and not takes_path
            and isinstance(options.get(key), str | os.PathLike)
        ):
            raise GeotomoError(f"{key} must be a dataset, not a path; give {key}=gt.read(...)")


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


def checked_options(name: str, function: Method, options: dict[str, Any]) -> dict[str, Any]:
    """Options that the method knows, with those it declares in its units."""
    parameters = options_of(function)
    for key, value in options.items():
        if key not in parameters and not takes_any_option(function):
            raise _unknown_option(name, function, key)
        annotation = parameters[key].annotation if key in parameters else None
        if annotation in (bool, "bool") and not isinstance(value, bool | np.bool_):
            raise GeotomoError(f"{key} must be True or False, not {value!r}")
    for key, parameter in parameters.items():
        if parameter.default is inspect.Parameter.empty and key not in options:
            raise GeotomoError(f"the method {name!r} needs the option {key}; give {key}=...")
    converted = dict(options)
    for key, units in declaration_of(function).units.items():
        if options.get(key) is not None:
            values = magnitudes(options[key], units, key)
            converted[key] = values if values.ndim else values.item()
    return converted


def _unknown_option(name: str, function: Method, key: str) -> GeotomoError:
    takes = declaration_of(function).takes
    gridding = ("spacing", "grid") if not takes or "dispersion picks" in takes else ()
    known = dict.fromkeys([*options_of(function), *gridding])
    if key == "region" and "grid" in known:
        return GeotomoError(f"{name} takes its region as grid=gt.grid(region, spacing)")
    return unknown(f"{name} option", key, known)
