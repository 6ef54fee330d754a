"""Finding plugins through entry points. Nothing is imported until it is asked for by name."""

import inspect
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from geotomo.errors import GeotomoError, unknown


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
        mend = f"reinstall or uninstall {_package(point)}"
        if isinstance(error, ModuleNotFoundError) and error.name != point.module:
            mend = f"install what {_package(point)} needs, or uninstall it"
        raise GeotomoError(
            f"the {role} {name!r} ({point.value}) failed to load: "
            f"{type(error).__name__}: {error}; {mend}"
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
