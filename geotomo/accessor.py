"""The `.tomo` accessor. Each name forwards to the function it points at, imported on first use."""

from collections.abc import Callable
from importlib import import_module
from types import MethodType
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from geotomo.methods.overloads import BoundInvert


class _Namespace:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset


class _Forward:
    """A function of a public module, bound to the dataset with its own signature and docstring."""

    def __init__(self, module: str) -> None:
        self._module = f"geotomo.{module}"

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, namespace: _Namespace | None, owner: type) -> Callable[..., Any]:
        function = getattr(import_module(self._module), self._name)
        return function if namespace is None else MethodType(function, namespace._dataset)


class PlotAccessor(_Namespace):
    """Figures of a dataset; see `geotomo.plot`."""

    map = _Forward("plot")
    maps = _Forward("plot")
    coverage = _Forward("plot")
    tradeoff = _Forward("plot")
    residuals = _Forward("plot")
    dispersion = _Forward("plot")
    paths_per_period = _Forward("plot")
    recovery = _Forward("plot")
    resolution = _Forward("plot")
    ellipses = _Forward("plot")
    fast_axes = _Forward("plot")
    azimuthal_residuals = _Forward("plot")
    station_terms = _Forward("plot")
    sweep = _Forward("plot")
    section = _Forward("plot")
    rays = _Forward("plot")
    profile = _Forward("plot")
    fit = _Forward("plot")
    sensitivity = _Forward("plot")
    traces = _Forward("plot")
    posterior = _Forward("plot")
    anisotropy = _Forward("plot")
    convergence = _Forward("plot")
    relocation = _Forward("plot")
    record_section = _Forward("plot")
    ftan = _Forward("plot")
    cleaned = _Forward("plot")


@xr.register_dataset_accessor("tomo")
class TomoAccessor(_Namespace):
    """Tomography on a dataset. Every method returns something new and leaves the dataset as is."""

    validate = _Forward("schema")
    quantify = _Forward("schema")
    fields = _Forward("schema")
    table = _Forward("schema")
    to_dataframe = _Forward("schema")
    tree = _Forward("schema")
    difference = _Forward("schema")
    events = _Forward("schema")
    stations = _Forward("schema")
    select = _Forward("schema")
    with_moho = _Forward("schema")
    samples = _Forward("schema")
    traces = _Forward("schema")
    lateral_mean = _Forward("schema")
    vs30 = _Forward("schema")

    kernel = _Forward("forward")
    matrix = _Forward("forward")
    kernel_array = _Forward("forward")
    predict = _Forward("forward")
    dispersion = _Forward("forward")
    ellipticity = _Forward("forward")
    sensitivity = _Forward("forward")
    times_from = _Forward("forward")
    ray_paths = _Forward("forward")

    correlate = _Forward("waveforms")
    stack = _Forward("waveforms")
    ftan = _Forward("waveforms")
    clean = _Forward("waveforms")
    two_station = _Forward("waveforms")

    differences = _Forward("differential")
    locate = _Forward("location")
    compare_models = _Forward("location")
    if TYPE_CHECKING:
        invert: "BoundInvert"
    else:
        invert = _Forward("methods")

    simulate = _Forward("synthetic")
    compare = _Forward("synthetic")
    sweep = _Forward("resolution")
    split = _Forward("resolution")
    cross_validate = _Forward("resolution")
    bootstrap = _Forward("resolution")
    leakage = _Forward("resolution")

    save = _Forward("io")
    to_csv = _Forward("io")
    export = _Forward("io")
    to_sac = _Forward("io")
    write_events = _Forward("io")
    write_differences = _Forward("io")

    @property
    def plot(self) -> PlotAccessor:
        """Figures."""
        return PlotAccessor(self._dataset)
