"""Finding plugins through entry points. Nothing is imported until it is asked for by name."""

import inspect
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from geotomo.errors import GeotomoError, unknown


def plugin_names(role: str) -> list[str]:
    """The names of the installed plugins whose role is "method" or "reader"."""
    return sorted(entry_points(group=f"geotomo.{role}s").names)


def load_plugin(role: str, name: str) -> Callable[..., Any]:
    """Import one plugin. Its failure is reported under its own name and harms no other."""
    found = {point.value: point for point in entry_points(group=f"geotomo.{role}s", name=name)}
    if not found:
        raise unknown(role, name, plugin_names(role))
    if len(found) > 1:
        raise GeotomoError(
            f"the {role} name {name!r} is claimed by {' and '.join(sorted(found))}; "
            "uninstall or rename one of them"
        )
    (point,) = found.values()
    try:
        plugin = point.load()
    except Exception as error:
        raise GeotomoError(
            f"the {role} {name!r} ({point.value}) failed to load: "
            f"{type(error).__name__}: {error}; reinstall or remove its package"
        ) from error
    if not callable(plugin):
        raise GeotomoError(f"the {role} {name!r} ({point.value}) is not a function")
    return plugin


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
