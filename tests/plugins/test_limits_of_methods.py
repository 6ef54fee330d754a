"""Methods refuse what cannot fit, and lazy maps are checked before rays cross them."""

import numpy as np
import pytest

import geotomo as gt
from tests.builders import noisy_picks
from tests.test_limits import NEEDS, _small_machine, edited  # noqa: F401

PICKS = noisy_picks().isel(ray=slice(60))
MAPS = gt.synthetic.checkerboard(PICKS.tomo.kernel(spacing=1), 2)
DENSE = np.linspace(1, 50, 20_000)


def sample(**options):
    return PICKS.tomo.invert("transdimensional", spacing=1, **options)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: sample(chains=10**9), NEEDS),
        (lambda: sample(cells=(4, 10**10)), NEEDS),
        (lambda: sample(samples=10**12, draws=10**10), NEEDS),
        (lambda: sample(depths=np.linspace(0, 50, 10**6)), NEEDS),
        (lambda: sample(samples=10**20), "years"),
        (lambda: PICKS.tomo.invert(spacing=0.02, uncertainty="exact"), NEEDS),
        (lambda: PICKS.tomo.bootstrap(spacing=1, samples=10**10), NEEDS),
        (lambda: PICKS.tomo.sweep(spacing=1, over={"seed": range(10**10)}), NEEDS),
        (lambda: gt.model_1d(depth=DENSE, vp=6).tomo.sensitivity(DENSE), NEEDS),
        (lambda: gt.model_1d(depth=[0, 30_000], vp=6), "is it in metres"),
        (lambda: gt.model_1d(depth=[-30, 0], vp=6), "positive down"),
    ],
)
def test_refusals(request_, message):
    with pytest.raises(gt.GeotomoError, match=message):
        request_()


@pytest.mark.parametrize(
    "use",
    [
        lambda maps: maps.tomo.predict(PICKS),
        lambda maps: maps.tomo.times_from((53, 32)),
        lambda maps: PICKS.tomo.kernel(through=maps),
    ],
)
def test_a_lazy_map_with_a_velocity_of_zero(use):
    with pytest.raises(gt.GeotomoError, match="velocity is 0"):
        use(edited(MAPS, "velocity", 0))


def test_a_lazy_model_with_a_vanishing_vs_has_no_mode():
    model = edited(gt.layered(thickness=[2, 10], vs=[2, 3, 4.5]), "vs", 1e-9)
    assert model.tomo.dispersion([1, 10]).velocity.isnull().all()
