"""From a model to data: kernels, rays and predicted times."""

from geotomo.forward.body.earth import BodyRays, Earth, Traced
from geotomo.forward.body.fitting import fitting_grid
from geotomo.forward.wavefronts import ray_paths, times_from
from geotomo.forward.modes.curves import dispersion, sensitivity
from geotomo.forward.modes.roots import dispersion_curve
from geotomo.forward.modes.derivatives import dispersion_kernels
from geotomo.forward.kernels import kernel
from geotomo.forward.matrices import kernel_array, matrix
from geotomo.forward.prediction import predict

__all__ = ["dispersion", "dispersion_curve", "dispersion_kernels", "sensitivity", "times_from",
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
