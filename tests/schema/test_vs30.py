import numpy as np
import pytest

import geotomo as gt


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (gt.layered(thickness=[0.01, 0.05], vs=[0.1, 0.4, 2]), 0.2),
        (gt.layered(thickness=[2, 0.01], vs=[0, 0.1, 0.4]), 0.2),
        (gt.model_1d(depth=[0, 0.01, 0.01], vp=2, vs=[0.1, 0.1, 0.4]), 0.2),
        (gt.model_1d(depth=[-1, -0.94], vp=2, vs=[0.2, 0.6]), 0.2 / np.log(2)),
    ],
)
def test_vs30_is_depth_over_time(model, expected):
    assert model.tomo.vs30().item() == pytest.approx(expected)


def test_errors_without_a_covariance_are_taken_as_fully_correlated():
    model = gt.model_1d(depth=[0, 0.1], vp=2, vs=[0.2, 0.6])
    found = model.assign(vs_std=0.1 * model.vs).tomo.vs30()
    assert found.vs30_std.item() == pytest.approx(0.1 * found.item())
