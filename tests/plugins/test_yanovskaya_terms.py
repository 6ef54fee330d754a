"""The default rule, and the terms of stations and events."""

import numpy as np
import pytest

import geotomo as gt
from geotomo.errors import collected_warnings
from tests.builders import end_points, network, rms, smooth_earth, times_through

STATIONS = 24
ENDS = network(STATIONS)
FIRST, SECOND = np.triu_indices(STATIONS, 1)
EXACT = times_through(ENDS, smooth_earth)
PLACES = np.vstack([ENDS[0, :2], ENDS[: STATIONS - 1, 2:]])


def delayed(delay, seed=0, noise=0.3):
    time = EXACT + delay[FIRST] + delay[SECOND]
    time += np.random.default_rng(seed).normal(0, noise, len(time))
    far = EXACT > 15
    return gt.dispersion_picks(**end_points(ENDS[far]), travel_time=time[far], period=50)


def invert(picks, **options):
    with collected_warnings():
        return picks.tomo.invert("yanovskaya", spacing=0.25, **options).isel(period=0)


def in_station_order(model, name):
    sites = model.tomo.table("sites").set_index("site_longitude")
    return sites.loc[PLACES[:, 0], name].to_numpy()


def error_of(model):
    truth = smooth_earth(model.longitude, model.latitude)
    return rms((model.velocity - truth).where(model.ray_count >= 5))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["gridless", "gridded"])
def test_a_late_station_is_named_and_leaves_the_map_alone(form):
    delay = np.where(np.arange(STATIONS) == 7, 9.0, 0)
    picks = delayed(delay)
    with pytest.warns(gt.GeotomoWarning, match="suspect station .*late on every path"):
        model = picks.tomo.invert("yanovskaya", spacing=0.25, form=form).isel(period=0)
    assert np.flatnonzero(in_station_order(model, "suspect") != "").tolist() == [7]
    assert in_station_order(model, "station_delay")[7] == pytest.approx(9, abs=1)
    plain = invert(picks, alpha=model.alpha.item(), sigma=None, uncertainty=False)
    assert error_of(model) < 0.8 * error_of(plain)
    left = picks.distance / picks.velocity.squeeze() - model.tomo.predict(picks).squeeze()
    assert rms(left - model.residual) < 0.15


@pytest.mark.slow
def test_both_forms_give_the_same_terms_and_errors():
    delay = np.random.default_rng(1).normal(0, 1, STATIONS)
    options = {"alpha": 0.01, "station_terms": True, "sigma": None}
    model = invert(delayed(delay), **options)
    found, std = (in_station_order(model, name) for name in ("station_delay", "station_delay_std"))
    assert rms(found - delay) < 0.6
    assert 0.5 < rms((found - delay) / std) < 1.6
    # The forms agree only where the smoothing leaves nothing smaller than a cell.
    options["alpha"] = 0.2
    a, b = (invert(delayed(delay), form=form, **options) for form in ("gridless", "gridded"))
    np.testing.assert_allclose(a.station_delay, b.station_delay, atol=0.1)
    np.testing.assert_allclose(a.station_delay_std, b.station_delay_std, rtol=0.05)
    # Without cells, each ray also fixes a little structure that is narrower than a cell.
    assert 1 < a.degrees_of_freedom / b.degrees_of_freedom < 1.3
    a, b = (model.tomo.fields().where(model.ray_count > 0) for model in (a, b))
    for name in ("velocity_std", "resolution_length"):
        assert rms(a[name] / b[name] - 1) < 0.08
    assert rms(a.stretch - b.stretch) < 0.15
    assert rms(((a.stretch_azimuth - b.stretch_azimuth + 90) % 180 - 90).where(a.stretch > 0.6)) < 5


@pytest.mark.slow
def test_the_error_includes_the_scatter_that_station_delays_cause():
    options = {"alpha": 0.01, "station_terms": True, "sigma": None}
    draws = np.random.default_rng(2).normal(0, 1.5, (8, STATIONS))
    models = [invert(delayed(delay, seed), **options) for seed, delay in enumerate(draws)]
    scatter = np.std([model.velocity for model in models], axis=0, ddof=1)
    stated = np.mean([model.velocity_std for model in models], axis=0)
    assert np.median((scatter / stated)[models[0].ray_count > 0]) == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_sampled_term_errors_and_single_precision_agree_with_the_exact_ones(monkeypatch):
    picks = delayed(np.random.default_rng(1).normal(0, 1, STATIONS))
    options = {"alpha": 0.01, "station_terms": True, "form": "gridded"}
    monkeypatch.setattr("geotomo_yanovskaya.covariance._LEAST_FOR_SINGLE", np.inf)
    exact = invert(picks, **options)
    monkeypatch.setattr("geotomo_yanovskaya.covariance._LEAST_FOR_SINGLE", 0)
    monkeypatch.setattr("geotomo_yanovskaya.covariance._EXACT_TERMS", 0)
    quick = invert(picks, **options)
    np.testing.assert_allclose(quick.station_delay_std, exact.station_delay_std, rtol=0.15)
    np.testing.assert_allclose(quick.velocity_std, exact.velocity_std, rtol=0.01)
    np.testing.assert_allclose(quick.resolution_length, exact.resolution_length, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["gridless", "gridded"])
def test_earthquakes_get_their_origin_times(form):
    generator = np.random.default_rng(3)
    events = generator.uniform([50, 30], [56, 35], (25, 2))
    ends = np.hstack([np.repeat(events, 12, axis=0), np.tile(PLACES[:12], (25, 1))])
    late = generator.normal(0, 2, 25)
    time = times_through(ends, smooth_earth) + np.repeat(late, 12) + generator.normal(0, 0.3, 300)
    far = time > 20
    picks = gt.dispersion_picks(**end_points(ends[far]), travel_time=time[far], period=20)
    sites = invert(picks, form=form).tomo.table("sites").set_index("site_longitude")
    assert rms(sites.loc[events[:, 0], "event_delay"] - late) < 0.4 * rms(late)


@pytest.mark.slow
def test_cross_validation_by_either_name_has_no_terms_and_is_rougher():
    picks = delayed(np.random.default_rng(1).normal(0, 1, STATIONS))
    earlier = invert(picks, regularisation="cross-validation", uncertainty=False)
    same = invert(picks, alpha="cross-validation", uncertainty=False)
    assert same.velocity.equals(earlier.velocity)
    assert "site" not in earlier.dims
    assert error_of(invert(picks, uncertainty=False)) < error_of(earlier)


def test_few_paths_are_not_ok():
    picks = delayed(np.zeros(STATIONS)).isel(ray=slice(0, None, 25))
    assert "little is known" in invert(picks, uncertainty=False).status.item()


def test_anisotropy_is_refused_with_advice(picks):
    with pytest.raises(gt.GeotomoError, match=r"invert\('tikhonov', azimuthal=True\)"):
        picks.tomo.invert("yanovskaya", azimuthal=True)
