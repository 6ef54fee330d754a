"""Every variable that geotomo knows, declared once. Plugins add theirs with `register`."""

import xarray as xr

from geotomo.discovery import load_installed
from geotomo.schema.variables import (
    anisotropy_tests,
    arrivals,
    chains,
    differential,
    maps,
    models,
    rays,
    results,
    waveforms,
)
from geotomo.schema.variables.arrivals import EventStatus as EventStatus
from geotomo.schema.variables.base import BASES as BASES
from geotomo.schema.variables.base import CURVE_DIMS as CURVE_DIMS
from geotomo.schema.variables.base import GRID_DIMS as GRID_DIMS
from geotomo.schema.variables.base import PLUGIN_ATTRIBUTE as PLUGIN_ATTRIBUTE
from geotomo.schema.variables.base import VELOCITY_TYPES as VELOCITY_TYPES
from geotomo.schema.variables.base import WAVES as WAVES
from geotomo.schema.variables.base import Variable as Variable
from geotomo.schema.variables.models import CellStatus as CellStatus
from geotomo.schema.variables.models import RootStatus as RootStatus
from geotomo.schema.variables.rays import RayStatus as RayStatus
from geotomo.schema.variables.results import PickStatus as PickStatus
from geotomo.schema.variables.waveforms import MeasurementStatus as MeasurementStatus

VARIABLES: dict[str, Variable] = {
    **rays.VARIABLES,
    **arrivals.VARIABLES,
    **maps.VARIABLES,
    **anisotropy_tests.VARIABLES,
    **models.VARIABLES,
    **chains.VARIABLES,
    **waveforms.VARIABLES,
    **results.VARIABLES,
    **differential.VARIABLES,
}

# What describes a kernel, and stays with the map that was made with it.
KERNEL_CONTEXT = ("basis", "fresnel_wavelength", "ray_shape")
END_POINTS = ("source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude")
RAY_VARIABLES = ("source", "receiver", *END_POINTS, "distance", "major_arc")


def load_plugins_of(data: xr.Dataset) -> None:
    """Import the installed plugins, and no others, that declare a dataset's unknown variables."""
    for name, variable in data.variables.items():
        if name in VARIABLES or variable.dims == (name,):
            continue
        if package := variable.attrs.get(PLUGIN_ATTRIBUTE):
            load_installed(package=str(package))
        elif "method" in data.attrs:  # as in stores that are older than the attribute
            load_installed(method=str(data.attrs["method"]))


def foreign_variables(data: xr.Dataset) -> list[str]:
    """The variables, other than labels, that the core does not declare."""
    return [
        str(name)
        for name, variable in data.variables.items()
        if variable.dims != (name,) and (name not in VARIABLES or VARIABLES[str(name)].plugin)
    ]
