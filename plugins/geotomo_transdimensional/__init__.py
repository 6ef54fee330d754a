"""Transdimensional tomography: Voronoi cells sampled by reversible-jump Markov chains."""

import os
from typing import Any

import xarray as xr

from geotomo import method
from geotomo.errors import whole_number
from geotomo.forward import predict
from geotomo.inverse import measurements_by_period
from geotomo_transdimensional import options, variables  # noqa: F401
from geotomo_transdimensional.options import USUAL_VP_VS, Relation
from geotomo_transdimensional.problem import Slot
from geotomo_transdimensional.results import assemble_result
from geotomo_transdimensional.samples import evaluate_samples
from geotomo_transdimensional.scheduling import sample_chains

__all__ = ["invert"]


@method(
    takes="dispersion picks",
    gives=("volume", "map"),
    units={"depths": "km", "velocity": "km/s", "noise_a": "1", "noise_b": "s"},
    predict=predict,
    samples=evaluate_samples,
)
def invert(
    data: xr.Dataset,
    *,
    depths: Any = None,
    samples: int = 200_000,
    burn_in: int | None = None,
    chains: int | None = None,
    thin: int = 10,
    draws: int = 400,
    cells: tuple[int, int] = (4, 400),
    velocity: Any = None,
    noise_a: Any = None,
    noise_b: Any = None,
    depth_stretch: float | None = None,
    vp_vs: float = USUAL_VP_VS,
    vp: Relation = USUAL_VP_VS,
    density: Relation | None = None,
    low_velocity: Relation | None = 1.0,
    retrace: int | None = None,
    start: xr.Dataset | None = None,
    prior_only: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """The posterior of 3-D Vs, or of each period's map, with no chosen cells or regularisation.

    The model is an unknown number of Voronoi cells under uniform priors. A pick's error is
    `a t + b`, with a and b sampled for each period; stated errors are not used.

    Parameters
    ----------
    depths
        The levels of the grid, in km from the surface. Without them, a map of each period is
        sampled.
    samples, burn_in
        Steps in each chain, and how many of the first are discarded: by default half. A run that
        extends a checkpoint keeps its `burn_in`.
    chains
        By default 4 for a map and 12 in 3-D, where much of the spread lies between chains.
    thin, draws
        Every `thin`-th step is kept, and `thin` doubles as needed to keep at most `draws` a chain.
    cells, velocity, noise_a, noise_b
        The (least, most) of each prior. The last three follow from the data by default.
    depth_stretch
        How much more a km in depth counts than one across, in the distance to a nucleus.
    vp_vs, vp
        Vp follows Vs by the ratio `vp_vs`. Instead, `vp` may give a function of Vs, or the ratio.
    density
        A constant or a function of Vp; by default 2.35 + 0.036 (Vp - 3)².
    low_velocity
        No layer may be slower than this times the top one, or than this function of it. None or
        False allows all.
    retrace
        Bend the rays through the present model every so many steps. By default they are straight.
    start
        A volume, or maps, to start from. Without one, maps start from the prior, and each 3-D chain
        from a profile of its own that fits the mean dispersion curve.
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
    counts = options.chain_counts(chains, layered=depths is not None)
    retrace = None if retrace is None else whole_number("retrace", retrace, 1)
    levels = options.check_depths(depths)
    priors = options.check_priors(
        cells=cells,
        velocity=velocity,
        noise_a=noise_a,
        noise_b=noise_b,
        vp=options.choose_vp(vp_vs, vp),
        density=density,
        low_velocity=low_velocity,
    )
    slots = [Slot(*one) for one in measurements_by_period(data)]
    options.check_size(slots, levels, cells=priors.cells[-1], chains=counts[0], sampling=sampling)
    problems = options.pose_problems(
        slots, levels, stretch=depth_stretch, priors=priors, prior_only=prior_only, retrace=retrace
    )
    starts = [options.check_start(start, problem) for problem in problems]
    groups, schedule = sample_chains(
        problems, starts, sampling=sampling, chain_counts=counts, checkpoint=checkpoint
    )
    model = assemble_result(data, problems, groups)
    return model.assign_attrs(burn_in=schedule.burn_in, thin=groups[0][0].thin)
