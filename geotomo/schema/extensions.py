"""Adding a plugin's variables and kinds of dataset to the registry."""

import inspect
from dataclasses import replace

import numpy as np

from geotomo.discovery import package_of
from geotomo.errors import GeotomoError
from geotomo.schema.kinds import KINDS, PLUGIN_KINDS, Kind
from geotomo.schema.registry import VARIABLES, Variable


def register(*kinds: Kind, **variables: Variable) -> None:
    """Declare a plugin's variables, by name, and its kinds of dataset. Call it on import.

    The variables then get their units converted, their range checked and their side table, as the
    core's do. Each records the calling package, so a process that opens them in a store imports
    that plugin, if it is installed, and no other. A package may declare a name again; another
    package may only repeat the same declaration.

    Examples
    --------
    >>> register(
    ...     Kind("heat flow", dims=("site",), fields=("heat_flow",)),
    ...     heat_flow=Variable("surface heat flow", "mW/m^2", valid=(0, 5000)),
    ... )
    """
    frame = inspect.currentframe()
    caller = frame.f_back.f_globals if frame and frame.f_back else {}
    package = package_of(caller.get("__name__", "__main__"))
    for name, variable in variables.items():
        _check_variable(name, variable, package)
    added = {
        name: replace(variable, plugin=package)
        for name, variable in variables.items()
        if VARIABLES.get(name) != variable
    }
    for kind in kinds:
        _check_kind(kind, VARIABLES | added, package)
    VARIABLES.update(added)
    PLUGIN_KINDS.update({kind.name: kind for kind in kinds})


def _check_variable(name: str, variable: Variable, package: str) -> None:
    if not isinstance(variable, Variable):
        raise GeotomoError(f"{name} must be a geotomo.schema.Variable, not {variable!r}")
    if isinstance(variable.dims, str):
        raise GeotomoError(f"the dims of {name} must be a tuple, such as ({variable.dims!r},)")
    if variable.valid is not None and np.shape(variable.valid) != (2,):
        raise GeotomoError(f"the valid range of {name} must be (least, most)")
    known = VARIABLES.get(name)
    if known not in (None, variable) and known.plugin != package:
        raise GeotomoError(
            f"the variable {name!r} is already declared by {known.plugin or 'geotomo'}, as "
            f"{known.long_name!r}; use that declaration, or choose another name"
        )


def _check_kind(kind: Kind, variables: dict[str, Variable], package: str) -> None:
    if not isinstance(kind, Kind):
        raise GeotomoError(f"register takes kinds, and then variables by name, not {kind!r}")
    if not kind.fields or any(isinstance(one, str) for one in (kind.dims, kind.fields, kind.needs)):
        raise GeotomoError(f"the dims, fields and needs of {kind.name!r} must be tuples of names")
    for name in kind.fields:
        if name not in variables or not variables[name].plugin:
            raise GeotomoError(
                f"the kind {kind.name!r} is recognised by {name!r}, which must be a variable of "
                f"the plugin's own: register(..., {name}=Variable(...)) under a new name"
            )
    if kind.kernel and kind.dims[:1] != ("ray",):
        raise GeotomoError(
            f"the kind {kind.name!r} has a kernel, so its dims must start with 'ray'"
        )
    if any(kind.name == own.name for own in KINDS):
        raise GeotomoError(f"the kind {kind.name!r} is geotomo's own; choose another name")
    known = PLUGIN_KINDS.get(kind.name, kind)
    if known != kind and (owner := variables[known.fields[0]].plugin) != package:
        raise GeotomoError(f"the kind {kind.name!r} is already declared by {owner}")


class Registrations:
    """What plugins have registered here. Unpickled on a worker, it registers the same there."""

    def __getstate__(self) -> tuple[dict[str, Variable], dict[str, Kind]]:
        return {name: one for name, one in VARIABLES.items() if one.plugin}, dict(PLUGIN_KINDS)

    def __setstate__(self, state: tuple[dict[str, Variable], dict[str, Kind]]) -> None:
        variables, kinds = state
        VARIABLES.update(variables)
        PLUGIN_KINDS.update(kinds)
