"""Whether one site's posterior can be believed, and words for why not."""

from itertools import pairwise

import numpy as np

from geotomo.errors import listing, warn
from geotomo.schema import CellStatus
from geotomo_transdimensional.layered.convergence import MAX_R_HAT
from geotomo_transdimensional.layered.problem import NOISE_RANGE, Measured
from geotomo_transdimensional.layered.running import Run
from geotomo_transdimensional.layered.state import LEVEL, Target

# A fit is poor beyond this many stated errors. Where none is stated, beyond this relative
# residual, or beyond the smaller one if neighbouring residuals are as well correlated as this.
_POOR_MISFIT = 2
_POOR_RESIDUAL = 0.06
_SYSTEMATIC_RESIDUAL = 0.02
_SYSTEMATIC_CORRELATION = 0.6
# A curve is smooth if it is fitted within this share of the least noise.
_SMOOTH = 0.4
# No rock above the transition zone is faster than this, km/s.
_FASTEST_ROCK = 5.1
# A median this near to a limit of the prior, as a share of its range, is held back by it.
_AT_LIMIT = 0.02
# Rayleigh waves slower than this, km/s, at periods longer than this, s, are usually under a sea.
_SEA_VELOCITY = 2.2
_SEA_PERIOD = 4.0


def judge_run(measured: Measured, target: Target, run: Run, median_vs: np.ndarray) -> CellStatus:
    """The gravest fault, after a warning of each. Without data only convergence is judged."""
    faults = {}
    if len(target.data.ln_value):
        faults[CellStatus.IMPLAUSIBLE] = _describe_implausible(measured, target, median_vs)
        faults[CellStatus.POOR_FIT] = _describe_poor_fit(measured, target, run)
        _check_smoothness(measured, target, run)
    faults[CellStatus.NOT_CONVERGED] = _describe_unconverged(run)
    for text in filter(None, faults.values()):
        warn(text)
    return next((status for status, text in faults.items() if text), CellStatus.SOLVED)


def _describe_unconverged(run: Run) -> str | None:
    convergence = run.convergence
    if convergence.is_reached:
        return None
    return (
        f"the chains have not converged: R-hat is up to {convergence.r_hat.max():.2f} (want "
        f"{MAX_R_HAT}) and Vs has {convergence.effective_samples[-1]:.0f} effective samples (want "
        f"{convergence.wanted_samples}); the intervals are not yet reliable, so take more samples "
        f"than {run.steps:,}"
    )


def _describe_implausible(measured: Measured, target: Target, median_vs: np.ndarray) -> str | None:
    if median_vs.max() > max(_FASTEST_ROCK, 1.15 * measured.phase_velocities.max()):
        return (
            f"Vs reaches {median_vs.max():.2f} km/s, which is too high for rock at that depth; "
            + _likely_causes(measured, target)
        )
    slowest, fastest = np.exp(target.prior.ln_vs_range)
    share = np.log(median_vs / slowest) / np.log(fastest / slowest)
    if share.min() < _AT_LIMIT or share.max() > 1 - _AT_LIMIT:
        return (
            f"Vs is held back by the limits of its prior, {slowest:.3g} to {fastest:.3g} km/s; "
            "widen velocity="
        )
    return None


def _describe_poor_fit(measured: Measured, target: Target, run: Run) -> str | None:
    mean_residual = run.draws.residual.mean(axis=(0, 1))
    poor = []
    for name, (first, end) in zip(measured.curve_names, pairwise(measured.first), strict=True):
        residual = mean_residual[first:end]
        error = measured.error[first:end]
        stated = error > 0
        if stated.any() and (misfit := _rms(residual[stated] / error[stated])) > _POOR_MISFIT:
            poor.append(f"{name} by {misfit:.1f} times its errors")
        elif not stated.all():
            residual = residual[~stated]
            smoothness = residual[1:] @ residual[:-1] / (residual @ residual)
            is_systematic = smoothness > _SYSTEMATIC_CORRELATION
            if _rms(residual) > (_SYSTEMATIC_RESIDUAL if is_systematic else _POOR_RESIDUAL):
                poor.append(f"{name} by {_rms(residual):.1%}")
    if not poor:
        return None
    return (
        f"the layered models miss {listing(poor)}, which the sampled noise absorbs; "
        + _likely_causes(measured, target)
    )


def _check_smoothness(measured: Measured, target: Target, run: Run) -> None:
    """The noise is learnt from the scatter, and a smoothed curve has none."""
    least = target.prior.noise_range[:, LEVEL, 0]
    residual = run.draws.residual.mean(axis=(0, 1))
    scatter = np.array([_rms(one) for one in np.split(residual, measured.first[1:-1])])
    unstated = np.minimum.reduceat(measured.error, measured.first[:-1]) == 0
    smooth = unstated & (least == NOISE_RANGE[0]) & (scatter < _SMOOTH * least)
    if smooth.any():
        warn(
            f"{listing(np.array(measured.curve_names)[smooth])}: too smooth to show any noise, so "
            f"the intervals are those of errors of {NOISE_RANGE[0]:.1%}; give velocity_std, or "
            "noise_a=(least, most), if the errors are greater"
        )


def _likely_causes(measured: Measured, target: Target) -> str:
    period, love, *_ = measured.observables
    long = measured.is_velocity & ~love & (period > _SEA_PERIOD)
    if not target.physics.water_depth and (measured.ln_value[long] < np.log(_SEA_VELOCITY)).any():
        return "so slow a Rayleigh wave suggests a sea: give water_depth=, or a start with water"
    causes = ["outliers", "errors that are too small", "a wrong mode or velocity type"]
    if love.any() and not love.all():
        causes.insert(0, "radial anisotropy, for which each wave is inverted alone")
    return f"likely causes are {', '.join(causes)}, a wrong Vp/Vs, or too narrow a prior"


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
