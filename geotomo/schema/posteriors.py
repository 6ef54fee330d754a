"""The samples and traces that a Markov-chain result carries."""

from collections.abc import Callable

import xarray as xr

from geotomo.discovery import DECLARED, installed_declaration, load_all_methods, package_of
from geotomo.errors import GeotomoError
from geotomo.schema.kinds import missing_plugin
from geotomo.schema.provenance import inherited
from geotomo.schema.registry import VARIABLES
from geotomo.schema.validation import standardise

_NO_SAMPLES = "this dataset holds no samples; they come with a sampler, such as 'transdimensional'"


def traces(model: xr.Dataset) -> xr.Dataset:
    """Misfit, log likelihood and the sampler's own traces by `chain` and `draw`, for ArviZ."""
    model = standardise(model)
    if "draw" in model.coords and not _plugins_of(model):
        load_all_methods()  # an old store, whose sampler was given as a function
    names = [
        name for name, spec in VARIABLES.items() if spec.table == "traces" and name in model.coords
    ]
    if not names:
        raise GeotomoError(_NO_SAMPLES + missing_plugin(model))
    found = {name: model[name].reset_coords(drop=True) for name in names}
    return xr.Dataset(found).transpose("chain", "draw", ..., missing_dims="ignore")


def samples(model: xr.Dataset, grid: xr.Dataset | None = None) -> xr.Dataset:
    """Every model that a sampler kept, lazily, on the result's own grid or on any other.

    Select from the result first to save work: `model.isel(chain=0, draw=-1).tomo.samples()`.
    """
    model = standardise(model)
    evaluate = _evaluator_of(model)
    if evaluate is None and "draw" in model.coords:
        load_all_methods()  # as above
        evaluate = _evaluator_of(model)
    if evaluate is None:
        raise GeotomoError(_NO_SAMPLES + missing_plugin(model))
    found = evaluate(model, model if grid is None else standardise(grid))
    return standardise(found.assign_attrs(inherited(model)))


def _plugins_of(model: xr.Dataset) -> set[str]:
    known = (VARIABLES[str(name)] for name in model.variables if name in VARIABLES)
    return {spec.plugin for spec in known if spec.plugin}


def _evaluator_of(model: xr.Dataset) -> Callable[..., xr.Dataset] | None:
    """The `samples` of the method that made a result, or of the plugin whose variables it has."""
    name = str(model.attrs.get("method", ""))
    plugins = _plugins_of(model)
    declarations = [installed_declaration(name)]
    for key, declaration in DECLARED.items():
        module, _, function = key.partition("/")[0].partition(":")
        if package_of(module) in plugins if plugins else function.rpartition(".")[2] == name:
            declarations.append(declaration)
    return next((one.samples for one in declarations if one.samples), None)
