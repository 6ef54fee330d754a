"""From a model to data: kernels, rays and predicted times."""

from geotomo.forward.body.earth import BodyRays, Earth, Traced
from geotomo.forward.body.fitting import fitting_grid
from geotomo.forward.kernels import kernel
from geotomo.forward.matrices import kernel_array, matrix
from geotomo.forward.modes.columns import Column, Nodes
from geotomo.forward.modes.curves import dispersion, ellipticity, sensitivity
from geotomo.forward.modes.derivatives import dispersion_kernels
from geotomo.forward.modes.physics import column_physics, observables, solid_profile
from geotomo.forward.modes.roots import dispersion_curve
from geotomo.forward.modes.stacks import (
    ColumnPhysics,
    Layers,
    Observables,
    column_kernels,
    column_values,
    rock_properties,
)
from geotomo.forward.prediction import predict
from geotomo.forward.wavefronts import ray_paths, times_from

__all__ = [
    "BodyRays",
    "Column",
    "ColumnPhysics",
    "Earth",
    "Layers",
    "Nodes",
    "Observables",
    "Traced",
    "column_kernels",
    "column_physics",
    "column_values",
    "dispersion",
    "dispersion_curve",
    "dispersion_kernels",
    "ellipticity",
    "fitting_grid",
    "kernel",
    "kernel_array",
    "matrix",
    "observables",
    "predict",
    "ray_paths",
    "rock_properties",
    "sensitivity",
    "solid_profile",
    "times_from",
]
