"""One period's map: choose the smoothing, reject outliers, sample and appraise."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from geotomo import GeotomoError
from geotomo.inverse import (
    Fit,
    MapCalibration,
    MapSolution,
    Measurements,
    estimate,
    noise_scale,
)
from geotomo_yanovskaya.appraisal import Appraisal, Sample
from geotomo_yanovskaya.gridded import GriddedForm, calibration_grid
from geotomo_yanovskaya.gridless import GridlessForm, why_not_gridless
from geotomo_yanovskaya.rejection import clip, reject

_PAPERS_ALPHA = 0.2
_ROUGH_PASSES = 5
# The rule tries strengths half a decade apart, and knows λ no better than that.
_STRENGTH_ERROR = 10**0.5
# Among very many paths, each solution moves a few more just past the limit.
_TOLERATED_SHARE = 1e-3


@dataclass(frozen=True)
class _Setup:
    """A form of the problem, with the strength and the weights to start rejecting from."""

    form: GridlessForm | GriddedForm
    strength: float
    weights: np.ndarray
    curve: dict[str, np.ndarray] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    calibration: MapCalibration | None = None


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """The checked options. `strength` is a rule, or else λ or, if `is_alpha`, α."""

    strength: float | str
    is_alpha: bool
    station_terms: bool
    sigma: float | None
    form: str
    uncertainty: bool
    folds: int
    seed: int

    def solve(self, picks: Measurements) -> MapSolution:
        """The map and its tables."""
        obstacle = why_not_gridless(picks, insist=self.form == "gridless")
        if self.form == "gridless" and obstacle:
            raise GeotomoError(f"form='gridless' cannot be used: {obstacle}; use form='auto'")
        form = GriddedForm if obstacle or self.form == "gridded" else GridlessForm
        asked = self.strength
        if self.is_alpha and not isinstance(asked, str):
            asked *= _unit_strength(picks)
        calibrated = self.station_terms or asked == "smoothest"
        setup = (self._calibrate if calibrated else self._tune)(picks, form, asked)
        solve = partial(setup.form.problem.fit, strength=setup.strength)
        tolerated = int(_TOLERATED_SHARE * len(picks)) if calibrated else 0
        weights, fit = reject(solve, picks, setup.weights, self.sigma, tolerated=tolerated)
        return self._describe(picks, setup, weights, fit)

    def _tune(
        self, picks: Measurements, kind: type[GridlessForm | GriddedForm], asked: float | str
    ) -> _Setup:
        """By held-out paths or the L-curve, in the form itself."""
        form, unit = kind(picks, None), _unit_strength(picks)
        if not isinstance(asked, str):
            return _Setup(form, asked, picks.weights)
        # Blunders must not steer the choice; every path is then judged afresh.
        solve = partial(form.problem.fit, strength=_PAPERS_ALPHA * unit)
        kept = replace(picks, weights=reject(solve, picks, picks.weights, self.sigma, passes=2)[0])
        found = estimate(
            form.problem,
            kept,
            asked,
            robust=False,
            folds=self.folds,
            seed=self.seed,
            guess=3 * unit,
        )
        return _Setup(form, found.strength, picks.weights, found.curve, found.doubts)

    def _calibrate(
        self, picks: Measurements, kind: type[GridlessForm | GriddedForm], asked: float | str
    ) -> _Setup:
        """On nodes, where held-out stations and the size of their terms are cheap to find."""
        found = MapCalibration(
            picks,
            calibration_grid(picks),
            asked,
            station_terms=self.station_terms,
            robust=self.sigma is not None,
            folds=self.folds,
            seed=self.seed,
        )
        form = kind(picks, found)
        # A robust fit finds most outliers at once, which saves many solutions.
        weights, fitted = found.weights.base, found.weights.total
        for _ in range(_ROUGH_PASSES if self.sigma else 0):
            residual = form.problem.fit(fitted, found.strength, rough=True).residual
            weights = fitted = clip(residual, picks, weights, self.sigma)
        return _Setup(form, found.strength, weights, found.curve, found.doubts, found)

    def _describe(
        self, picks: Measurements, setup: _Setup, weights: np.ndarray, fit: Fit
    ) -> MapSolution:
        unit, calibration = _unit_strength(picks), setup.calibration
        sample = setup.form.sample(weights, setup.strength, self.uncertainty, self.seed)
        solution = MapSolution(
            fields={"velocity": 1 / (1 / picks.reference_velocity + sample.anomaly)},
            residual=fit.residual,
            weights=weights,
            outliers=weights == 0,
            summary={"alpha": setup.strength / unit, "regularisation": setup.strength},
            doubts=setup.doubts + ["the solver did not converge"] * (not fit.converged),
        )
        if setup.curve:
            solution.tradeoff = {"alpha": setup.curve["regularisation"] / unit, **setup.curve}
        term_std = None
        if sample.appraisal:
            term_std = self._add_errors(solution, picks, setup, sample, sample.appraisal)
        if calibration:
            solution.sites, doubts = calibration.sites(sample.terms, term_std, fit.residual)
            solution.doubts += doubts
        return solution

    def _add_errors(
        self,
        solution: MapSolution,
        picks: Measurements,
        setup: _Setup,
        sample: Sample,
        appraisal: Appraisal,
    ) -> np.ndarray:
        """Add the appraisal to the solution, and return the standard errors of the site terms."""
        weights, residual, calibration = solution.weights, solution.residual, setup.calibration
        used, resolved = weights > 0, appraisal.resolved
        noise = noise_scale(residual[used], weights[used], resolved, picks.errors_stated)
        scale, bias, base = noise, np.zeros(()), picks.weights
        if calibration:
            base = calibration.weights.base
            # Which paths are rejected is itself uncertain, so they count as if at the limit.
            size = np.abs(residual) * np.sqrt(base)
            clipped = np.minimum(size, size[used].max())
            raised = weights[used] * np.sum(clipped**2) / (np.sum(size[used] ** 2) or 1)
            scale = noise_scale(residual[used], raised, resolved, picks.errors_stated)
            # The map may be wrong by its difference from a rougher one that predicts as well.
            if self.strength == "smoothest":
                weaker = setup.strength / _STRENGTH_ERROR
                bias = setup.form.sketch(weights, weaker) - sample.anomaly
            resolved -= np.sum(1 - calibration.term_strengths * appraisal.term_variance)
        solution.fields |= appraisal.fields(scale, bias, picks.reference_velocity)
        solution.summary["noise"] = noise / np.sqrt(np.median(base))
        solution.summary["degrees_of_freedom"] = resolved
        solution.doubts += appraisal.doubts
        if np.isnan(noise):
            solution.doubts.append("no residual is left to estimate the noise from")
        return scale * np.sqrt(appraisal.term_variance)


def _unit_strength(picks: Measurements) -> float:
    """The strength λ on slowness, as Tikhonov's, for α = 1."""
    return float(np.median(picks.weights) * picks.distance.mean() ** 2)
