"""What the results of all Markov-chain samplers share."""

from geotomo.schema.variables.base import Variable

VARIABLES = {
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
    "misfit": Variable("RMS residual", "s", dims=(), table="traces", any_units=True),
    "log_likelihood": Variable("log likelihood", "1", dims=(), table="traces"),
    "r_hat": Variable("split R-hat", "1", dims=(), table="convergence"),
    "effective_samples": Variable("effective sample size", "1", dims=(), table="convergence"),
    "converged": Variable("whether the chains agree", dims=(), dtype="bool", table="convergence"),
}
