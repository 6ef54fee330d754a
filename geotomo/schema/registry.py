"""Every variable that geotomo knows, declared once."""

from geotomo.schema.variables import arrivals, chains, models, rays, results, waveforms
from geotomo.schema.variables.arrivals import EventStatus as EventStatus
from geotomo.schema.variables.base import BASES as BASES
from geotomo.schema.variables.base import CURVE_DIMS as CURVE_DIMS
from geotomo.schema.variables.base import GRID_DIMS as GRID_DIMS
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
    **models.VARIABLES,
    **chains.VARIABLES,
    **waveforms.VARIABLES,
    **results.VARIABLES,
}

# What describes a kernel, and stays with the map that was made with it.
KERNEL_CONTEXT = ("basis", "fresnel_wavelength", "ray_shape")
END_POINTS = ("source_longitude", "source_latitude", "receiver_longitude", "receiver_latitude")
RAY_VARIABLES = ("source", "receiver", *END_POINTS, "distance", "major_arc")
