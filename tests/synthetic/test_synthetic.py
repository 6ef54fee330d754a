import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from tests.builders import network, rays_between, rms, times_through

GRID = gt.grid((48, 58, 28, 37), 0.1)
DEGREE = 111.195


def sign(truth, longitude, latitude):
    value = truth.velocity.sel(longitude=longitude, latitude=latitude, method="nearest")
    return round((value / truth.reference_velocity - 1).item() / 0.05, 2)


def test_checkerboards():
    gaps = gt.synthetic.checkerboard(GRID, 2, gap=1)
    assert [sign(gaps, longitude, 29) for longitude in (49, 50.5, 52, 53.5, 55)] == [1, 0, -1, 0, 1]
    assert sign(gaps, 52, 32) == 1
    smooth = gt.synthetic.checkerboard(GRID, "2 deg", smooth=True, origin=(50.05, 30.05))
    assert [sign(smooth, x, 31.05) for x in (51.05, 51.55, 52.05, 53.05)] == [1, 0.71, 0, -1]
    in_km = gt.synthetic.checkerboard(GRID, "200 km").velocity > 3
    assert in_km[:, 0].argmin("latitude") * 0.1 * DEGREE == pytest.approx(200, abs=6)
    assert in_km[0].argmin("longitude") * 0.1 * DEGREE * np.cos(np.radians(32.5)) == pytest.approx(
        200, abs=6
    )


def test_stripes_spikes_and_polygons():
    east_west = gt.synthetic.stripes(GRID, 1, azimuth=90)
    assert (east_west.velocity.std("longitude") < 1e-12).all()
    assert sign(east_west, 50, 28.5) == -sign(east_west, 50, 29.5) != 0
    spikes = gt.synthetic.spikes(GRID, [(50.05, 30.05), (55.05, 33.05)], "100 km", [0.05, -0.05])
    area = gt.schema.grid_of(GRID).area[spikes.velocity.values > 3].sum()
    assert area == pytest.approx(np.pi * 50**2, rel=0.06)
    assert sign(spikes, 55, 33) == -1
    assert sign(gt.synthetic.spikes(GRID, (50.05, 30.05), 1, smooth=True), 50.05, 30.55) == 0.5
    pacific = gt.synthetic.polygons(
        gt.grid("global", 1), [(170, 0), (-170, 0), (-170, 10), (170, 10)]
    )
    assert (pacific.velocity > 3).sum() == 200
    assert sign(pacific, -175, 5) == 1


def test_the_background_follows_each_period(model, picks):
    for like in (model, picks.tomo.kernel(spacing=1)):
        truth = gt.synthetic.checkerboard(like, 2)
        np.testing.assert_allclose(truth.reference_velocity, picks.velocity.median("ray"))
        assert truth.attrs["synthetic"]


def test_simulate_measures_through_the_truth():
    ends = network(10)
    truth = gt.synthetic.checkerboard(GRID, 3, smooth=True).assign_coords(period=10.0)
    picks = rays_between(ends).tomo.simulate(truth)

    def earth(lon, lat):
        return 3 * (1 + 0.05 * np.sin(np.pi * (lon - 48) / 3) * np.sin(np.pi * (lat - 28) / 3))

    np.testing.assert_allclose(
        picks.distance / picks.velocity, times_through(ends, earth), rtol=1e-3
    )


def test_noise_and_outliers(picks):
    picks = gt.concat([picks] * 10).assign(velocity_std=lambda data: 0 * data.velocity + 0.07)
    truth = gt.synthetic.checkerboard(GRID, 2)
    clean = picks.tomo.simulate(truth)
    xr.testing.assert_equal(clean.velocity.isnull(), picks.velocity.isnull())

    def noisy(noise, **options):
        return picks.tomo.simulate(truth, noise=noise, **options).velocity

    assert rms(noisy(0.03) / clean.velocity - 1) == pytest.approx(0.03, rel=0.05)
    assert noisy("3%").equals(noisy(0.03))
    assert not noisy(0.03, seed=1).equals(noisy(0.03))
    assert rms(picks.distance / noisy("0.2 s") - picks.distance / clean.velocity) == pytest.approx(
        0.2, rel=0.05
    )
    assert rms(noisy("20 m/s") - clean.velocity) == pytest.approx(0.02, rel=0.05)
    assert rms(noisy("stated") - clean.velocity) == pytest.approx(0.07, rel=0.05)
    spoilt = picks.tomo.simulate(truth, outliers=0.1)
    np.testing.assert_array_equal(
        abs(spoilt.velocity / clean.velocity - 1) > 0.099, spoilt.is_outlier
    )
    assert spoilt.is_outlier.sum() / picks.velocity.count() == pytest.approx(0.1, abs=0.02)


def test_compare_scores_known_errors():
    truth, coarse = gt.synthetic.checkerboard(GRID, 1), gt.grid((48, 58, 28, 37), 0.5)
    same = gt.synthetic.checkerboard(coarse, 1).tomo.compare(truth)
    assert same.model_error < 1e-12
    np.testing.assert_allclose(same.recovery, 1)
    half = gt.synthetic.checkerboard(coarse, 1, 0.025).tomo.compare(truth)
    assert (half.correlation, half.model_error) == pytest.approx((1, 0.075))
    assert half.model_error_norm == pytest.approx(0.075 * np.sqrt(360))
    np.testing.assert_allclose(half.recovery, 0.75)
    west = same.assign(
        velocity=same.velocity.where(same.longitude < 53, 3),
        ray_count=(same.velocity * 0 + 20).where(same.longitude < 53, 0).drop_attrs(),
    )
    scored = west.tomo.compare(truth, window=1)
    assert (scored.covered_share, scored.correlation) == pytest.approx((0.5, 1))
    assert scored.recovery.sel(longitude=[49.25, 56.25]).mean("latitude").round(
        2
    ).values.tolist() == [1, 0]


def test_the_chain_in_the_design(picks, model):
    truth = gt.synthetic.checkerboard(model, size="2 deg", amplitude=0.05)
    test = picks.tomo.simulate(truth, noise=0.01, seed=0).tomo.invert("yanovskaya", grid=model)
    scores = test.tomo.compare(truth).tomo.table("summary")
    assert (scores["correlation"] > 0.7).all()
    assert (scores["rms_residual"] < 1.5).all()
    assert test.attrs["synthetic"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda picks: gt.synthetic.checkerboard(GRID, 2, 5), "amplitude is a fraction"),
        (lambda picks: gt.synthetic.checkerboard(picks, 2), "a grid needs a latitude"),
        (lambda picks: gt.synthetic.spikes(GRID, [(30, 50)], 1), "outside the grid"),
        (lambda picks: gt.synthetic.polygons(GRID, [(1, 2), (3, 4)]), "at least three"),
        (
            lambda picks: picks.tomo.simulate(gt.synthetic.stripes(GRID, 1), noise=3),
            "noise is a fraction",
        ),
        (
            lambda picks: picks.tomo.simulate(gt.synthetic.stripes(GRID, 1), noise="3 km"),
            "noise is in 'km'",
        ),
        (
            lambda picks: picks.tomo.simulate(
                gt.synthetic.stripes(GRID, 1).where(GRID.longitude < 53)
            ),
            "truth is NaN",
        ),
    ],
)
def test_bad_requests(picks, call, message):
    with pytest.raises(gt.GeotomoError, match=message):
        call(picks)
