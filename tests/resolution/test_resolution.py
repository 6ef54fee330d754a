import dask
import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from tests.builders import end_points, network, picks_through, rms

OPTIONS = {"spacing": 0.5, "regularisation": 1e4, "robust": False, "uncertainty": False}


def uniform(data, *, seen=None, factor=1.0):
    """A third party's method: the mean velocity everywhere."""
    if seen is not None:
        seen.append(data.tomo.table("rays"))
    grid = xr.ones_like(data.latitude.drop_attrs() * data.longitude.drop_attrs()).reset_coords(
        drop=True
    )
    return xr.Dataset({"velocity": factor * data.velocity.mean("ray") * grid})


def test_cross_validation_is_inverting_without_each_fold(picks):
    result = picks.tomo.cross_validate(by="ray", seed=None, **OPTIONS)
    np.testing.assert_array_equal(result.fold, picks.ray % 5)
    kernel, held = picks.tomo.kernel(spacing=0.5), picks.ray % 5 == 2
    model = kernel.sel(ray=~held).tomo.invert(**{**OPTIONS, "spacing": None})
    expected = (picks.distance / picks.velocity - model.tomo.predict(picks)).sel(ray=held)
    np.testing.assert_allclose(result.held_out_residual.sel(ray=held), expected)
    assert result.held_out_residual.count() == picks.velocity.count()
    assert result.held_out_rms.sel(period=10) == pytest.approx(rms(result.held_out_residual[:, 0]))


@pytest.mark.parametrize("by", ["path", "station", "event"])
def test_what_is_held_out_is_never_trained_on(picks, by):
    twice, seen = gt.concat([picks, picks]), []
    with dask.config.set(scheduler="synchronous"):
        result = twice.tomo.cross_validate(uniform, by=by, folds=4, seen=seen)
    rays = twice.tomo.table("rays")
    keys = {
        "path": rays["source"] + rays["receiver"],
        "station": rays["receiver"],
        "event": rays["source"],
    }[by]
    for fold in range(4):
        tested = rays.index[result.fold.values == fold]
        (training,) = [table for table in seen if not table.index.isin(tested).any()]
        trained = {*keys[training.index], *(training["source"] if by == "station" else ())}
        assert not trained & {*keys[tested]}


def test_split(picks):
    halves = picks.tomo.split(min_rays=5, **OPTIONS)
    odd = picks.isel(ray=slice(0, None, 2)).tomo.invert(**{**OPTIONS, "spacing": None}, grid=halves)
    np.testing.assert_allclose(halves.velocity.sel(half="odd"), odd.velocity)
    assert (halves.correlation > 0.95).all()
    assert halves.pick_count.sum() == picks.velocity.count()
    by_station = picks.tomo.split(by="station", **OPTIONS)
    assert by_station.pick_count.sel(period=10).values.tolist() == [55, 55]  # 11 stations each


@pytest.mark.slow
def test_bootstrap_gives_the_standard_error_of_a_mean():
    velocity = 3 + 0.1 * np.random.default_rng(0).standard_normal(190)
    picks = gt.dispersion_picks(**end_points(network(20)), velocity=velocity, period=5)
    result = picks.tomo.bootstrap(uniform, samples=100, spacing=2)
    np.testing.assert_allclose(result.velocity_std, velocity.std() / np.sqrt(190), rtol=0.2)
    np.testing.assert_allclose(result.velocity, velocity.mean())


def test_bootstrap_by_station_sees_errors_that_paths_share():
    ends = network(20)
    first, second = np.triu_indices(20, 1)
    bias = 0.1 * np.random.default_rng(0).standard_normal(20)
    picks = gt.dispersion_picks(
        **end_points(ends), velocity=3 + bias[first] + bias[second], period=5
    )
    by_path, by_station = (
        picks.tomo.bootstrap(uniform, samples=40, by=by, spacing=2).velocity_std.mean()
        for by in ("path", "station")
    )
    assert by_station == pytest.approx(2 * bias.std() / np.sqrt(20), rel=0.3)
    assert by_station > 2 * by_path


def test_a_sweep_traces_the_trade_off_and_finds_the_least_error():
    truth = gt.synthetic.checkerboard(gt.grid((48, 58, 28, 37), 0.1), 2, smooth=True)
    picks = picks_through(network(22)).tomo.simulate(truth, noise="1 s")
    over = {"alpha": [1e-3, 0.1, 30]}
    scores = picks.tomo.sweep(
        "yanovskaya",
        over=over,
        truth=truth,
        held_out_folds=3,
        spacing=0.25,
        sigma=None,
        uncertainty=False,
    ).squeeze()
    assert (scores.rms_residual.diff("alpha") > 0).all()
    assert (scores.roughness.diff("alpha") < 0).all()
    assert scores.model_error.idxmin() == scores.held_out_rms.idxmin() == 0.1
    assert len(scores.tomo.plot.sweep().figure.axes) == 2


def test_a_sweep_of_two_options_of_any_method(picks):
    scores = picks.tomo.sweep(
        uniform, over={"spacing": ["50 km", "100 km"], "factor": [0.9, 1, 1.1]}
    )
    assert scores.rms_residual.dims == ("spacing", "factor", "period")
    assert (scores.rms_residual.idxmin("factor") == 1).all()


def test_a_run_gains_nothing_by_leaving_cells_unsolved(picks):
    def holed(data, *, east=90.0):
        model = uniform(data)
        return model.assign(velocity=model.velocity.where(model.longitude < east))

    with pytest.warns(gt.GeotomoWarning, match="NaN"):
        scores = picks.tomo.sweep(holed, over={"east": [54, 90]}, spacing=1, held_out_folds=2)
    for name in ("rms_residual", "held_out_rms"):
        assert (scores[name] > 0).all()
        np.testing.assert_allclose(*scores[name].values)


def test_results_do_not_depend_on_the_scheduler(picks):
    from distributed import Client

    expected = picks.tomo.bootstrap(samples=3, **OPTIONS)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback):
        xr.testing.assert_identical(picks.tomo.bootstrap(samples=3, **OPTIONS), expected)


def test_warnings_of_the_runs_are_gathered(picks):
    with pytest.warns(
        gt.GeotomoWarning, match="cross-validating, 5 of 5: at 20 s: no picks"
    ) as caught:
        picks.where(picks.period == 10).tomo.cross_validate(**OPTIONS)
    assert len(caught) == 1


def test_figures(picks):
    truth = gt.synthetic.checkerboard(picks.tomo.kernel(spacing=0.1), 2).sel(period=10)
    synthetic = picks.sel(period=10).tomo.simulate(truth, noise=0.01)
    model = synthetic.tomo.invert("yanovskaya", spacing=0.5)
    panels = model.tomo.plot.recovery(truth)
    assert panels[0].collections[3].get_clim() == panels[1].collections[3].get_clim()
    assert "synthetic" in panels[0].figure.get_suptitle()
    assert [ax.get_title()[-1] for ax in model.tomo.plot.resolution()] == ["y", "r", "ε", "L"]
    assert [ax.get_title() for ax in gt.plot.side_by_side({"a": truth, "b": model})] == ["a", "b"]

    shaped = model.assign(
        resolution_length=xr.full_like(model.stretch, 100),
        stretch=xr.full_like(model.stretch, 1),
        stretch_azimuth=xr.full_like(model.stretch, 90),
    )
    shaped["resolution_length"].attrs, shaped["stretch_azimuth"].attrs = {}, {}
    outline = shaped.tomo.plot.ellipses().collections[-1].get_paths()[0].vertices
    width, height = np.ptp(outline, axis=0) * np.cos(np.radians(31)) / 1000
    assert (width, height) == pytest.approx((150, 50), rel=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda picks: picks.tomo.cross_validate(by="stations"), "did you mean 'station'"),
        (lambda picks: picks.tomo.cross_validate(by="station", folds=30), "at least 30 stations"),
        (lambda picks: picks.tomo.sweep(over={"alpha": [1]}), "unknown tikhonov option 'alpha'"),
        (lambda picks: picks.tomo.sweep(over={"order": 1}), "must be a list"),
        (lambda picks: picks.tomo.bootstrap(samples=1), "samples must be"),
    ],
)
def test_bad_requests(picks, call, message):
    with pytest.raises(gt.GeotomoError, match=message):
        call(picks)
