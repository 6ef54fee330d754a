"""From a model to data: kernels and predicted times."""

from geotomo.forward.kernels import kernel
from geotomo.forward.matrices import kernel_array, matrix
from geotomo.forward.prediction import predict

__all__ = ["kernel", "kernel_array", "matrix", "predict"]
