"""Tests of any method, named or given as a function: sweeps, splits, cross-validation, bootstrap.

Each runs its inversions in parallel through dask, on one grid that holds all the rays.
"""

from geotomo.resolution.leaks import leakage
from geotomo.resolution.resampling import bootstrap, cross_validate, split
from geotomo.resolution.sweeps import sweep

__all__ = ["bootstrap", "cross_validate", "leakage", "split", "sweep"]
