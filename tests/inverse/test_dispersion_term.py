import numpy as np
import pytest

import geotomo as gt
from geotomo.forward import Column, column_physics
from geotomo.inverse import Block, Dispersion, ModelSpace, curve_data, period_correlation
from geotomo.testing import check_jacobian
from tests.forward.test_columns import every_kind

DEPTHS = [0, 2, 2, 10, 30, 30, 90]
VS = np.array([1.8, 2.2, 3.2, 3.5, 3.8, 4.4, 4.7])


@pytest.mark.parametrize("columns", [(), (3,)])
def test_the_jacobian(columns):
    data = every_kind([3.0, 6, 11])
    column = Column(DEPTHS, column_physics(water_depth=0.5, wavelength=100))
    values = {"ln_vs": VS, "ln_vp_vs": np.linspace(2.1, 1.7, 7), "ln_interface_depth": [2.2, 33]}
    space = ModelSpace(
        **{name: Block(np.tile(np.log(one), columns)) for name, one in values.items()}
    )
    observed = np.ones((*columns, len(data.period)))
    term = Dispersion(column, data, observed, observed / 100)
    assert max(check_jacobian(term, space, step=1e-3, tolerance=3e-3).values()) > 0


@pytest.mark.parametrize("rows", [0, slice(None)])
def test_whitening_gives_the_misfit_of_correlated_errors(rows):
    data, generator = every_kind([3.0, 4, 6, 11]), np.random.default_rng(0)
    correlation = period_correlation(data, 0.5)
    error, residual = generator.uniform(0.5, 2, (2, 2, 24))
    known = generator.random((2, 24)) < 0.7
    observed = np.where(known, 1.0, np.nan)
    column = Column(DEPTHS, column_physics())
    term = Dispersion(column, data, observed[rows], error[rows], correlation=correlation)
    whitened = term.whiten(term.noise.weights) @ residual[rows].ravel()
    expected = [
        one[kept] @ np.linalg.solve(correlation[kept][:, kept], one[kept])
        for one, kept in zip(residual / error, known, strict=True)
    ]
    assert whitened @ whitened == pytest.approx(np.sum(np.array(expected)[rows]))


def test_curves_become_data():
    curve = gt.dispersion_curve(
        period=[1, 2, 3, 2],
        velocity=[1, 2, 3, 4],
        weight=[1, 4, 0, 1],
        velocity_type=["phase"] * 3 + ["group"],
    )
    ratios = gt.ellipticity_curve(period=[2.5], ellipticity=[2], ellipticity_std=0.5)
    found = curve_data(gt.concat([curve, ratios]))
    assert found.observables.period.tolist() == [1, 2, 2, 2.5]
    assert found.observables.kind.tolist() == [0, 0, 1, 2]
    np.testing.assert_allclose(found.values, [[1, 2, 4, np.log(2)]])
    np.testing.assert_allclose(found.errors, [[0.01, 0.01, 0.04, 0.25]])
    # H/V that was assigned along period alone still counts once.
    assigned = curve.assign(ellipticity=("period", [1.0, 2, 3]))
    assert (curve_data(assigned).observables.kind == 2).sum() == 3
