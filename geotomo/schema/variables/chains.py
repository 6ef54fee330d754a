"""Markov chains."""

from geotomo.schema.variables.base import DEPTH, LATITUDE, LONGITUDE, Variable

VARIABLES = {
    # Markov chains
    **{
        f"{name}_{suffix}": Variable(f"{text} of {whose}", "1" if suffix == "r_hat" else "km/s")
        for name, whose in (("vs", "S velocity"), ("velocity", "velocity"))
        for suffix, text in (
            ("q05", "5% quantile"),
            ("median", "median"),
            ("q95", "95% quantile"),
            ("r_hat", "R-hat"),
        )
    },
    "cell_count": Variable("Voronoi cells", dims=(), table="traces"),
    "misfit": Variable("RMS residual", "s", dims=(), table="traces"),
    "log_likelihood": Variable("log likelihood", "1", dims=(), table="traces"),
    "noise_a": Variable("noise a", "1", dims=(), table="traces"),
    "noise_b": Variable("noise b", "s", dims=(), table="traces"),
    "nucleus_longitude": Variable("nucleus longitude", *LONGITUDE, (), table="nuclei"),
    "nucleus_latitude": Variable("nucleus latitude", *LATITUDE, (), table="nuclei"),
    "nucleus_depth": Variable("nucleus depth", *DEPTH, (), table="nuclei"),
    "nucleus_velocity": Variable("velocity of the cell", "km/s", dims=(), table="nuclei"),
    "acceptance": Variable("share of proposals accepted", "1", dims=(), table="moves"),
    "evaluated": Variable("proposals within the prior", dims=(), table="moves"),
    "r_hat": Variable("split R-hat", "1", dims=(), table="convergence"),
    "effective_samples": Variable("effective sample size", "1", dims=(), table="convergence"),
    "converged": Variable("whether the chains agree", dims=(), dtype="bool", table="convergence"),
    "frame_longitude": Variable("centre of the Voronoi plane", *LONGITUDE, (), table="frame"),
    "frame_latitude": Variable("centre of the Voronoi plane", *LATITUDE, (), table="frame"),
    "depth_stretch": Variable("weight of depth in distance", "1", dims=(), table="frame"),
}
