"""Local earthquake tomography after the LOTOS algorithm, and its minimum 1-D model."""

from geotomo_lotos import variables  # noqa: F401
from geotomo_lotos.layered import minimum_1d
from geotomo_lotos.workflow import invert

__all__ = ["invert", "minimum_1d"]
