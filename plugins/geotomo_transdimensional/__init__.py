"""Transdimensional inversion: Voronoi cells or layers, sampled by reversible-jump Markov chains."""

import os
from typing import Any, Literal

import xarray as xr

from geotomo import GeotomoError, method
from geotomo.errors import whole_number
from geotomo.forward import predict
from geotomo.schema import kind_of
from geotomo_transdimensional import options, variables  # noqa: F401
from geotomo_transdimensional.ground import ColumnOptions, choose_ratio
from geotomo_transdimensional.layered.inversion import USUAL_CHAINS, check_layer_priors, sample_site
from geotomo_transdimensional.options import Relation
from geotomo_transdimensional.regions import USUAL_CELLS, sample_region
from geotomo_transdimensional.samples import evaluate_samples

__all__ = ["invert"]


@method(
    takes=("dispersion picks", "dispersion curve"),
    gives=("volume", "map", "1-D model"),
    units={"depths": "km", "velocity": "km/s", "noise_a": "1", "noise_b": "s"},
    predict=predict,
    samples=evaluate_samples,
)
def invert(
    data: xr.Dataset,
    *,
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
    low_velocity: Relation | Literal["auto"] | None = "auto",
    retrace: int | None = None,
    start: xr.Dataset | None = None,
    prior_only: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The posterior of Vs in 3-D or beneath one site, or of each map, with no regularisation.

    For picks, the model is an unknown number of Voronoi cells under uniform priors. A pick's error
    is `a t + b`, with a and b sampled for each period; stated errors are not used.

    For one site's curves, the model is an unknown number of layers. Every wave, velocity type and
    mode is fitted, and `ellipticity` too. Each curve has unknown noise beside any stated errors.

    Parameters
    ----------
    depths
        The levels of the result, in km from the surface, or from sea level with water or
        topography. Without them, picks give a map of each period, and a curve chooses its own.
    samples, burn_in
        Steps in each chain, and how many of the first are discarded: by default half. Picks take
        200,000 steps by default, and a run that extends their checkpoint keeps its `burn_in`. A
        curve by default runs until it converges, and discards a quarter.
    chains
        By default 4, but 12 in 3-D, where much of the spread lies between chains.
    thin, draws
        Every `thin`-th step is kept, and `thin` doubles as needed to keep at most `draws` a chain.
    cells, velocity, noise_a, noise_b
        The (least, most) of each prior. By default there are 4 to 400 cells, or 1 to 20 layers, and
        the rest follow from the data. For a curve, `noise_a` is the relative noise of velocities.
    noise_correlation
        For a curve, the (least, most) of the noise's correlation between neighbouring periods.
    depth_stretch
        How much more a km in depth counts than one across, in the distance to a nucleus.
    vp_vs, vp
        Vp/Vs as a number or a function of depth; or Vp as a function of Vs, or "brocher". Without
        these or a start that has its own, Vp/Vs is 1.73 in 3-D, and is sampled for a curve.
    density
        A number in g/cm³, a function of Vp, "usual", "nafe-drake" or "quadratic".
    water_depth, topography
        In km, each a number or a grid: the water's depth, and the elevation of the ground and the
        sea floor. What lies below sea level is under water, unless `water_depth` is given.
    flatten
        Allow for the Earth's curvature. By default, if a wavelength is over 150 km in 3-D, or over
        20 km for a curve that `tomo.dispersion` did not compute for a flat Earth.
    low_velocity
        No layer may be slower than this times the top one, or than this function of it. None or
        False allows all. By default it is 1 in 3-D, and a curve has no such rule.
    retrace
        Bend the rays through the present model every so many steps. By default they are straight.
    start
        A 1-D model or a volume, which gives Vp/Vs, density and water. Chains start from a volume,
        or from maps. Otherwise maps start from the prior, and each 3-D chain from a profile of its
        own that fits the mean dispersion curve.
    prior_only
        Switch the likelihood off.
    checkpoint
        A store written every few seconds. The same call resumes from it, to the very same result,
        and one with more `samples` extends the chains.
    seed
        Seeds every chain.
    """
    sampling = options.check_sampling(
        samples=samples, burn_in=burn_in, thin=thin, draws=draws, seed=seed
    )
    vp_vs, vp = choose_ratio(vp_vs, vp)
    column = ColumnOptions(
        start=start,
        vp_vs=vp_vs,
        vp=vp,
        density=density,
        water_depth=water_depth,
        topography=topography,
        flatten=flatten,
    )
    is_usual_rule = isinstance(low_velocity, str) and low_velocity == "auto"
    if kind_of(data) == "dispersion curve":
        _refuse("picks along paths", noise_b=noise_b, depth_stretch=depth_stretch, retrace=retrace)
        return sample_site(
            data,
            depths=depths,
            column=column,
            priors=check_layer_priors(
                cells=cells,
                velocity=velocity,
                noise_a=noise_a,
                correlation=noise_correlation,
                low_velocity=None if is_usual_rule else low_velocity,
            ),
            sampling=sampling,
            chains=USUAL_CHAINS if chains is None else whole_number("chains", chains, 1),
            prior_only=prior_only,
            checkpoint=checkpoint,
        )
    _refuse("one site's curves", noise_correlation=noise_correlation)
    return sample_region(
        data,
        depths=depths,
        column=column,
        priors=options.check_priors(
            cells=USUAL_CELLS if cells is None else cells,
            velocity=velocity,
            noise_a=noise_a,
            noise_b=noise_b,
            low_velocity=1.0 if is_usual_rule else low_velocity,
        ),
        sampling=sampling,
        chains=chains,
        stretch=depth_stretch,
        retrace=retrace,
        prior_only=prior_only,
        checkpoint=checkpoint,
    )


def _refuse(meant_for: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise GeotomoError(f"{name} is only for {meant_for}; leave it out")
