"""From a model to data: kernels, rays and predicted times."""

from geotomo.forward.body.earth import BodyRays, Earth, Traced
from geotomo.forward.body.fitting import fitting_grid
from geotomo.forward.body.times import ray_paths
from geotomo.forward.kernels import kernel
from geotomo.forward.matrices import kernel_array, matrix
from geotomo.forward.prediction import predict

__all__ = [
    "BodyRays",
    "Earth",
    "Traced",
    "fitting_grid",
    "kernel",
    "kernel_array",
    "matrix",
    "predict",
    "ray_paths",
]
