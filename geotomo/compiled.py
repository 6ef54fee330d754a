"""How hot loops are compiled: cached, serial and free of the GIL, so that dask can run them."""

from numba import njit

__all__ = ["compiled", "inner"]

compiled = njit(nogil=True, cache=True, error_model="numpy")
"""Compile a function of plain arrays. Division by zero gives inf or NaN, as in numpy."""

inner = njit(nogil=True, cache=True, error_model="numpy", _nrt=False)
"""The same for a function that allocates nothing. Without reference counting, calls that pass
arrays cost a few nanoseconds rather than tens."""
