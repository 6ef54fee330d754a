"""Checking the options that a method is given."""

import inspect
import os
from typing import Any

import numpy as np

from geotomo.discovery import Method, declaration_of, options_of, takes_any_option
from geotomo.errors import GeotomoError, unknown
from geotomo.schema.kinds import all_kinds
from geotomo.schema.units import magnitudes


def refuse_paths(function: Method, options: dict[str, Any]) -> None:
    """Refuse the name of a file where an option takes a dataset."""
    for key, parameter in options_of(function).items():
        wanted = str(parameter.annotation)
        takes_path = "str" in wanted or "Path" in wanted
        if (
            "Dataset" in wanted
            and not takes_path
            and isinstance(options.get(key), str | os.PathLike)
        ):
            raise GeotomoError(f"{key} must be a dataset, not a path; give {key}=gt.read(...)")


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
    gridding = ("spacing", "grid") if takes_kernel(function) else ()
    known = dict.fromkeys([*options_of(function), *gridding])
    if key == "region" and "grid" in known:
        return GeotomoError(f"{name} takes its region as grid=gt.grid(region, spacing)")
    return unknown(f"{name} option", key, known)


def takes_kernel(function: Method) -> bool:
    """Whether a method may get data with a kernel, whose grid `spacing` or `grid` sets."""
    takes = declaration_of(function).takes
    return not takes or any(kind.kernel and kind.name in takes for kind in all_kinds())
