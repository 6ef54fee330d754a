"""Finding plugins through entry points. Nothing is imported until it is asked for by name."""

import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import xarray as xr

from geotomo.errors import GeotomoError, unknown, warn

Method = Callable[..., xr.Dataset]


@dataclass(frozen=True)
class Declaration:
    """What `@gt.method` says of a function. `key` names it in the results that it gives."""

    takes: tuple[str, ...] = ()
    gives: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    predict: Callable[..., xr.DataArray] | None = None
    samples: Callable[..., xr.Dataset] | None = None
    several: bool = False
    key: str = ""


# The methods declared in this process, by key. A store can name these and no other code.
DECLARED: dict[str, Declaration] = {}


def declaration_of(function: Method) -> Declaration:
    """A method's declaration; an empty one for a plain function."""
    function = getattr(function, "func", function)  # options fixed by functools.partial
    return getattr(function, "_geotomo_declaration", Declaration())


def resolve(method: str | Method) -> tuple[str, Method]:
    """A method's name and function, given either."""
    if isinstance(method, str):
        return method, load_plugin("method", method)
    if not callable(method):
        raise GeotomoError(f"a method is a name or a function, not {method!r}")
    return getattr(method, "__name__", type(method).__name__), method


def package_of(module: str) -> str:
    """The top-level package of a module's dotted name."""
    return module.partition(".")[0]


def load_installed(*, package: str = "", method: str = "") -> None:
    """Import the entry points of one package, or one method, if they are installed.

    The names may come from a store, so they are only compared with those of entry points.
    """
    _load_once(package, method, tuple(sys.path))


@cache
def _load_once(package: str, method: str, search_path: tuple[str, ...]) -> None:
    installed = entry_points()
    for role in ("variable", "method", "reader"):
        for point in installed.select(group=f"geotomo.{role}s"):
            if package_of(point.module) == package or (role, point.name) == ("method", method):
                try:
                    point.load()
                except (Exception, SystemExit) as error:
                    warn(
                        f"the plugin {_package(point)} failed to load ({type(error).__name__}: "
                        f"{error}), so its variables are not checked; reinstall it"
                    )
                    return


def load_all_methods() -> None:
    """Import every method that can be imported."""
    for name in plugin_names("method"):
        with suppress(GeotomoError):
            load_plugin("method", name)


def installed_declaration(method: str) -> Declaration:
    """The declaration of the installed method of a name; an empty one if there is none."""
    if method not in _method_names(tuple(sys.path)):
        return Declaration()
    return declaration_of(load_plugin("method", method))


@cache
def _method_names(search_path: tuple[str, ...]) -> list[str]:
    return plugin_names("method")


def plugin_names(role: str) -> list[str]:
    """The names of the installed plugins whose role is "method" or "reader"."""
    return sorted(entry_points(group=f"geotomo.{role}s").names)


def claimants(role: str, name: str) -> str:
    """The packages that offer a plugin under a name."""
    points = entry_points(group=f"geotomo.{role}s", name=name)
    return " or ".join(sorted({_package(point) for point in points}))


def load_plugin(role: str, name: str) -> Callable[..., Any]:
    """Import one plugin. Its failure is reported under its own name and harms no other."""
    found = {point.value: point for point in entry_points(group=f"geotomo.{role}s", name=name)}
    if not found:
        misspelt = unknown(role, name, plugin_names(role))
        raise GeotomoError(f"{misspelt}; a plugin's {role} is known once its package is installed")
    if len(found) > 1:
        raise GeotomoError(
            f"the {role} name {name!r} is claimed by {' and '.join(sorted(found))}; "
            f"uninstall {claimants(role, name)}, or rename the entry point of one"
        )
    (point,) = found.values()
    try:
        plugin = point.load()
    except (Exception, SystemExit) as error:
        hint = f"reinstall or uninstall {_package(point)}"
        if isinstance(error, ModuleNotFoundError) and error.name != point.module:
            hint = f"install what {_package(point)} needs, or uninstall it"
        raise GeotomoError(
            f"the {role} {name!r} ({point.value}) failed to load: "
            f"{type(error).__name__}: {error}; {hint}"
        ) from error
    if not callable(plugin):
        raise GeotomoError(
            f"the {role} {name!r} ({point.value}) is not a function; "
            f"the entry point in {_package(point)} must read 'module:function'"
        )
    return plugin


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.module


def home_of(plugin: Callable[..., Any]) -> str:
    """Where a plugin's code is, for a message that asks for it to be mended."""
    named = plugin if hasattr(plugin, "__name__") else getattr(plugin, "func", type(plugin))
    return f"{named.__module__}.{named.__name__}"


def options_of(plugin: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A plugin's named parameters after the first, which takes the data."""
    parameters = list(inspect.signature(plugin).parameters.values())[1:]
    return {
        parameter.name: parameter
        for parameter in parameters
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    }


def takes_any_option(plugin: Callable[..., Any]) -> bool:
    """Whether a plugin collects `**options`."""
    parameters = inspect.signature(plugin).parameters.values()
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
