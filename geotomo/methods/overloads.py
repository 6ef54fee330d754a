"""`invert` with each method's options. Written by scripts/write_overloads.py."""

from typing import Any, Literal, Protocol, overload

import xarray as xr

from geotomo.discovery import Method
from geotomo.methods import inversion
from geotomo.methods.inversion import Data


@overload
def invert(
    data: Data,
    method: Literal["depth"],
    *,
    depths: Any = None,
    start: xr.Dataset | None = None,
    spread: float | None = None,
    smoothing: float = 0.6,
    lateral_smoothing: Any = None,
    error: float = 0.01,
    correlation: float | None = None,
    min_rays: int = 1,
    vp_vs: Any = None,
    vp: Any = None,
    density: Any = None,
    water_depth: Any = None,
    topography: Any = None,
    moho: Any = None,
    bedrock: Any = None,
    interfaces: bool = True,
    flatten: bool | None = None,
) -> xr.Dataset: ...
@overload
def invert(
    data: Data,
    method: Literal["double_difference"],
    *,
    start: xr.Dataset | None = None,
    centroid: str = "auto",
    min_links: int = 6,
    iterations: int = 50,
    topography: xr.Dataset | None = None,
    ellipsoid: bool | None = None,
    uncertainty: bool = True,
    velocity_error: float | str | None = None,
    seed: int = 0,
) -> xr.Dataset: ...
@overload
def invert(
    data: Data,
    method: Literal["lotos"],
    *,
    start: xr.Dataset | None = None,
    optimise_start: bool = True,
    spacing: Any = None,
    vertical_spacing: Any = None,
    grid: xr.Dataset | None = None,
    iterations: int = 5,
    orientations: Any = 4,
    basis: str = "nodes",
    scheme: str = "vs",
    smoothing: Any = None,
    vertical_smoothing: Any = None,
    damping: Any = None,
    smoothing_rule: str = "paired",
    station_terms: Any = None,
    max_residual: Any = None,
    update_noise: bool = True,
    min_picks: int = 6,
    max_depth: Any = 700.0,
    topography: xr.Dataset | None = None,
    shots: Any = None,
    blasts: Any = None,
    ellipsoid: bool | None = None,
    coverage: str = "weighted",
    multilevel: bool = True,
    uncertainty: bool = True,
    samples: int = 20,
    checkpoint: Any = None,
    seed: int = 0,
) -> xr.Dataset: ...
@overload
def invert(
    data: Data,
    method: Literal["minimum_1d"],
    *,
    start: xr.Dataset | None = None,
    iterations: int = 4,
    smoothing: float = 1.0,
    max_residual: Any = None,
    max_depth: Any = 700.0,
    topography: xr.Dataset | None = None,
    shots: Any = None,
    blasts: Any = None,
    ellipsoid: bool | None = None,
) -> xr.Dataset: ...
@overload
def invert(
    data: Data,
    method: Literal["tikhonov"],
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    order: int = 1,
    regularisation: float | str = "smoothest",
    smoothing_length: Any = None,
    station_terms: bool | None = None,
    azimuthal: bool | int = False,
    azimuthal_regularisation: float | None = None,
    ellipsoid: bool | None = None,
    robust: bool = True,
    uncertainty: Any = True,
    bend: int = 0,
    folds: int = 5,
    seed: int = 0,
) -> xr.Dataset: ...
@overload
def invert(
    data: Data,
    method: Literal["transdimensional"],
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    depths: Any = None,
    samples: int | None = None,
    burn_in: int | None = None,
    chains: int | None = None,
    thin: int = 10,
    draws: int = 400,
    cells: tuple[int, int] | None = None,
    velocity: Any = None,
    noise_a: Any = None,
    noise_b: Any = None,
    noise_correlation: Any = None,
    depth_stretch: float | None = None,
    vp_vs: Any = None,
    vp: Any = None,
    density: Any = None,
    water_depth: Any = None,
    topography: Any = None,
    flatten: bool | None = None,
    low_velocity: Any = "auto",
    retrace: int | None = None,
    start: xr.Dataset | None = None,
    prior_only: bool = False,
    checkpoint: Any = None,
    seed: int = 0,
) -> xr.Dataset: ...
@overload
def invert(
    data: Data,
    method: Literal["yanovskaya"],
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    regularisation: float | str = "smoothest",
    alpha: float | str | None = None,
    station_terms: bool | None = None,
    azimuthal: bool | int = False,
    robust: bool = True,
    sigma: float | None = 3.0,
    form: Literal["auto", "gridless", "gridded"] = "auto",
    uncertainty: bool = True,
    folds: int = 5,
    seed: int = 0,
) -> xr.Dataset: ...
@overload
def invert(
    data: Data,
    method: str | Method | None = None,
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset: ...
def invert(
    data: Data,
    method: str | Method | None = None,
    *,
    spacing: Any = None,
    grid: xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """Invert a dataset, or a list of them, with a method given by name or as a function.

    The default is "tikhonov" for dispersion picks, "lotos" for arrivals and "depth" for maps.
    Dispersion picks get a kernel if they have none; `spacing` or `grid` (see `kernel`) replaces
    the grid of one they have. Other `options` go to the method. The result records the method,
    every option with its default, the seed and the versions in its attributes.

    Several datasets go to a joint method as they are. For any other method they must be of one
    kind, and are joined by `gt.concat`.

    Notes
    -----
    These are the built-in methods, with their options and defaults. `geotomo methods NAME`
    explains the options of any installed method, as does `help` of its function.

    "depth" (`geotomo_depth.invert`)
        Vs with depth beneath each cell of some maps, with its standard error and the fit.
        depths=None, start=None, spread=None, smoothing=0.6, lateral_smoothing=None, error=0.01,
        correlation=None, min_rays=1, vp_vs=None, vp=None, density=None, water_depth=None,
        topography=None, moho=None, bedrock=None, interfaces=True, flatten=None
    "double_difference" (`geotomo_double_difference.invert`)
        Relocate earthquakes relative to each other, from any mix of differential and absolute
        times.
        start=None, centroid='auto', min_links=6, iterations=50, topography=None, ellipsoid=None,
        uncertainty=True, velocity_error=None, seed=0
    "lotos" (`geotomo_lotos.invert`)
        3-D Vp, Vs and Vp/Vs with relocated earthquakes, from local arrival times.
        start=None, optimise_start=True, spacing=None, vertical_spacing=None, grid=None,
        iterations=5, orientations=4, basis='nodes', scheme='vs', smoothing=None,
        vertical_smoothing=None, damping=None, smoothing_rule='paired', station_terms=None,
        max_residual=None, update_noise=True, min_picks=6, max_depth=700.0, topography=None,
        shots=None, blasts=None, ellipsoid=None, coverage='weighted', multilevel=True,
        uncertainty=True, samples=20, checkpoint=None, seed=0
    "minimum_1d" (`geotomo_lotos.minimum_1d`)
        The 1-D model of least residuals, found together with the hypocentres.
        start=None, iterations=4, smoothing=1.0, max_residual=None, max_depth=700.0,
        topography=None, shots=None, blasts=None, ellipsoid=None
    "tikhonov" (`geotomo_tikhonov.invert`)
        Regularised least-squares velocity maps with standard error and resolution length.
        order=1, regularisation='smoothest', smoothing_length=None, station_terms=None,
        azimuthal=False, azimuthal_regularisation=None, ellipsoid=None, robust=True,
        uncertainty=True, bend=0, folds=5, seed=0
    "transdimensional" (`geotomo_transdimensional.invert`)
        The posterior of Vs in 3-D or beneath one site, or of each map, with no regularisation.
        depths=None, samples=None, burn_in=None, chains=None, thin=10, draws=400, cells=None,
        velocity=None, noise_a=None, noise_b=None, noise_correlation=None, depth_stretch=None,
        vp_vs=None, vp=None, density=None, water_depth=None, topography=None, flatten=None,
        low_velocity='auto', retrace=None, start=None, prior_only=False, checkpoint=None, seed=0
    "yanovskaya" (`geotomo_yanovskaya.invert`)
        The smoothest map that fits the times, found without cells, with its averaging areas.
        regularisation='smoothest', alpha=None, station_terms=None, azimuthal=False, robust=True,
        sigma=3.0, form='auto', uncertainty=True, folds=5, seed=0

    Examples
    --------
    >>> import geotomo as gt
    >>> picks = gt.catalog.open("demo-picks")
    >>> halves = [picks.isel(ray=slice(start, None, 2)) for start in (0, 1)]
    >>> gt.invert(halves, "tikhonov", spacing=1).sizes["ray"] == picks.sizes["ray"]
    True
    """
    return inversion.invert(data, method, spacing=spacing, grid=grid, **options)


class BoundInvert(Protocol):
    """`tomo.invert`, which has its dataset already."""

    @overload
    def __call__(
        self,
        method: Literal["depth"],
        *,
        depths: Any = None,
        start: xr.Dataset | None = None,
        spread: float | None = None,
        smoothing: float = 0.6,
        lateral_smoothing: Any = None,
        error: float = 0.01,
        correlation: float | None = None,
        min_rays: int = 1,
        vp_vs: Any = None,
        vp: Any = None,
        density: Any = None,
        water_depth: Any = None,
        topography: Any = None,
        moho: Any = None,
        bedrock: Any = None,
        interfaces: bool = True,
        flatten: bool | None = None,
    ) -> xr.Dataset: ...
    @overload
    def __call__(
        self,
        method: Literal["double_difference"],
        *,
        start: xr.Dataset | None = None,
        centroid: str = "auto",
        min_links: int = 6,
        iterations: int = 50,
        topography: xr.Dataset | None = None,
        ellipsoid: bool | None = None,
        uncertainty: bool = True,
        velocity_error: float | str | None = None,
        seed: int = 0,
    ) -> xr.Dataset: ...
    @overload
    def __call__(
        self,
        method: Literal["lotos"],
        *,
        start: xr.Dataset | None = None,
        optimise_start: bool = True,
        spacing: Any = None,
        vertical_spacing: Any = None,
        grid: xr.Dataset | None = None,
        iterations: int = 5,
        orientations: Any = 4,
        basis: str = "nodes",
        scheme: str = "vs",
        smoothing: Any = None,
        vertical_smoothing: Any = None,
        damping: Any = None,
        smoothing_rule: str = "paired",
        station_terms: Any = None,
        max_residual: Any = None,
        update_noise: bool = True,
        min_picks: int = 6,
        max_depth: Any = 700.0,
        topography: xr.Dataset | None = None,
        shots: Any = None,
        blasts: Any = None,
        ellipsoid: bool | None = None,
        coverage: str = "weighted",
        multilevel: bool = True,
        uncertainty: bool = True,
        samples: int = 20,
        checkpoint: Any = None,
        seed: int = 0,
    ) -> xr.Dataset: ...
    @overload
    def __call__(
        self,
        method: Literal["minimum_1d"],
        *,
        start: xr.Dataset | None = None,
        iterations: int = 4,
        smoothing: float = 1.0,
        max_residual: Any = None,
        max_depth: Any = 700.0,
        topography: xr.Dataset | None = None,
        shots: Any = None,
        blasts: Any = None,
        ellipsoid: bool | None = None,
    ) -> xr.Dataset: ...
    @overload
    def __call__(
        self,
        method: Literal["tikhonov"],
        *,
        spacing: Any = None,
        grid: xr.Dataset | None = None,
        order: int = 1,
        regularisation: float | str = "smoothest",
        smoothing_length: Any = None,
        station_terms: bool | None = None,
        azimuthal: bool | int = False,
        azimuthal_regularisation: float | None = None,
        ellipsoid: bool | None = None,
        robust: bool = True,
        uncertainty: Any = True,
        bend: int = 0,
        folds: int = 5,
        seed: int = 0,
    ) -> xr.Dataset: ...
    @overload
    def __call__(
        self,
        method: Literal["transdimensional"],
        *,
        spacing: Any = None,
        grid: xr.Dataset | None = None,
        depths: Any = None,
        samples: int | None = None,
        burn_in: int | None = None,
        chains: int | None = None,
        thin: int = 10,
        draws: int = 400,
        cells: tuple[int, int] | None = None,
        velocity: Any = None,
        noise_a: Any = None,
        noise_b: Any = None,
        noise_correlation: Any = None,
        depth_stretch: float | None = None,
        vp_vs: Any = None,
        vp: Any = None,
        density: Any = None,
        water_depth: Any = None,
        topography: Any = None,
        flatten: bool | None = None,
        low_velocity: Any = "auto",
        retrace: int | None = None,
        start: xr.Dataset | None = None,
        prior_only: bool = False,
        checkpoint: Any = None,
        seed: int = 0,
    ) -> xr.Dataset: ...
    @overload
    def __call__(
        self,
        method: Literal["yanovskaya"],
        *,
        spacing: Any = None,
        grid: xr.Dataset | None = None,
        regularisation: float | str = "smoothest",
        alpha: float | str | None = None,
        station_terms: bool | None = None,
        azimuthal: bool | int = False,
        robust: bool = True,
        sigma: float | None = 3.0,
        form: Literal["auto", "gridless", "gridded"] = "auto",
        uncertainty: bool = True,
        folds: int = 5,
        seed: int = 0,
    ) -> xr.Dataset: ...
    @overload
    def __call__(
        self,
        method: str | Method | None = None,
        *,
        spacing: Any = None,
        grid: xr.Dataset | None = None,
        **options: Any,
    ) -> xr.Dataset: ...
