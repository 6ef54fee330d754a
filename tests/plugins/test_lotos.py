import numpy as np
import pytest
import xarray as xr

import geotomo as gt
from geotomo.cli import main
from geotomo.geometry import Grid
from geotomo_lotos import iteration, parameters
from tests.body_builders import KM, arrivals_between, geometry, gradient_model, mislocation, speed

START = gradient_model()
FINE = gt.grid((51.4, 52.6, 35.5, 36.5), "1.5 km", depths=np.arange(-3, 31, 1.5))
TRUTH = gt.synthetic.checkerboard(FINE, "20 km", 0.06, smooth=True, background=START, s_factor=1.5)
TRUTH = TRUTH.assign_coords(ellipsoid=False)  # as START is
SOURCES, RECEIVERS = geometry(90, 22)
PICKS = arrivals_between(SOURCES, RECEIVERS).tomo.simulate(
    TRUTH, noise=(0.01, 0.02), outliers=0.02, outlier_size=3
)
OPTIONS = {"start": START, "spacing": "5 km", "orientations": 2, "iterations": 3, "smoothing": 0.5}
OPTIONS["uncertainty"] = False
QUICK = OPTIONS | {"orientations": 1, "iterations": 1, "spacing": "8 km", "optimise_start": False}


@pytest.fixture(scope="module")
def volume():
    return PICKS.tomo.invert(
        "lotos", **OPTIONS | {"smoothing": None, "iterations": 6, "uncertainty": True}, samples=6
    )


def correlation(model, truth=TRUTH):
    return model.tomo.compare(truth).correlation.sel(depth=5, method="nearest")


@pytest.mark.slow
def test_a_checkerboard_and_forgotten_sources_are_recovered(volume):
    assert np.median(mislocation(PICKS, SOURCES)) > 10
    assert (correlation(volume) > 0.85).all()
    assert np.median(mislocation(volume, SOURCES)) < 0.4 * np.median(
        mislocation(PICKS.tomo.locate(START), SOURCES)
    )
    np.testing.assert_array_equal(
        volume.pick_status == gt.schema.PickStatus.REJECTED, PICKS.is_outlier
    )
    assert volume.p_mean_residual[-1] < 0.012
    assert volume.attrs["synthetic"]


def test_the_answer_settles(volume):
    assert volume.model_change[-1] < 0.05 * volume.model_change[1]


def test_predict_gives_the_residuals_also_from_a_store(volume, tmp_path):
    volume.tomo.save(tmp_path / "a.zarr")
    for model in (volume, gt.open(tmp_path / "a.zarr")):
        np.testing.assert_allclose(
            PICKS.travel_time - model.tomo.predict(PICKS), volume.residual, atol=1e-3
        )
    assert abs(PICKS.travel_time - volume.tomo.predict(PICKS, relocated=False)).mean() > 1


def test_uncertainty_is_of_the_size_of_the_error(volume):
    scored = volume.tomo.compare(TRUTH).where(volume.ray_count >= 30)
    assert (
        0.55 < (abs(scored.dvp - scored.true_dvp) < scored.dvp_std).sum() / scored.dvp.count() < 0.9
    )
    assert (
        volume.dvp_std.where(volume.ray_count > 100).median()
        < volume.dvp_std.where(volume.ray_count < 10).median()
    )


@pytest.mark.slow
@pytest.mark.parametrize("variant", [{"basis": "cells"}, {"scheme": "vp_vs"}, {"start": None}])
def test_variants_recover_it_too(variant):
    assert (correlation(PICKS.tomo.invert("lotos", **OPTIONS | variant)) > 0.75).all()


@pytest.mark.slow
def test_the_ratio_scheme_leaves_a_constant_ratio_more_nearly_alone():
    same = gt.synthetic.checkerboard(FINE, "20 km", 0.06, smooth=True, background=START)
    same = same.assign_coords(ellipsoid=False)
    picks = arrivals_between(SOURCES, RECEIVERS).tomo.simulate(same, noise=(0.01, 0.02))
    picks = picks.isel(ray=(picks.phase == "P") | (picks.ray % 5 == 0))
    separate, joint = (
        picks.tomo.invert(
            "lotos", **OPTIONS, scheme=scheme, optimise_start=False, update_noise=False
        )
        for scheme in ("vs", "vp_vs")
    )
    assert (
        joint.vp_vs.where(joint.ray_count > 10).std()
        < 0.6 * separate.vp_vs.where(joint.ray_count > 10).std()
    )


@pytest.mark.slow
def test_a_station_delay_becomes_its_term():
    picks = arrivals_between(SOURCES, RECEIVERS, noise=0.02)
    picks["travel_time"] += 0.08 * ((picks.receiver == "S3") & (picks.phase == "P"))
    terms = picks.tomo.invert(
        "lotos", **QUICK | {"smoothing": 8}, station_terms=0.1
    ).tomo.stations()
    assert terms["p_term"]["S3"] - terms["p_term"].median() == pytest.approx(0.08, abs=0.02)
    assert not picks.tomo.invert("lotos", **QUICK, station_terms=0).station_term.any()


@pytest.mark.parametrize("azimuth", [0, 30])
@pytest.mark.parametrize("basis", ["nodes", "cells"])
def test_roughness_is_a_true_integral_and_parameters_follow_density(basis, azimuth):
    grid, levels = Grid(np.arange(40) * 2 / KM, np.arange(40) * 2 / KM), np.arange(20) * 3.0
    lattice, density = parameters.Lattice(grid, levels, azimuth), np.full((20, 40, 40), 100.0)
    found = getattr(parameters, basis)(lattice, density)
    np.testing.assert_allclose(found.to_grid.sum(axis=1), 1)
    east, depth = found.positions[:, 0] * KM, found.positions[:, 2]
    assert np.sum((found.horizontal @ east) ** 2) == pytest.approx(80 * 80 * 60, rel=0.2)
    assert np.sum((found.vertical @ depth) ** 2) == pytest.approx(80 * 80 * 60, rel=0.2)
    density[:, :, 20:], density[:, 20:] = 2, 0
    longitude, latitude, _ = getattr(parameters, basis)(lattice, density).positions.T * KM
    assert np.sum(longitude < 36) > 3 * np.sum(longitude > 44) > 0
    assert latitude.max() < 42


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    options = QUICK | {"iterations": 3, "smoothing": None, "checkpoint": tmp_path / "run.zarr"}
    whole = PICKS.tomo.invert("lotos", **options | {"checkpoint": None})
    advance, calls = iteration.Workflow.advance, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(iteration.Workflow, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        PICKS.tomo.invert("lotos", **options)
    xr.testing.assert_equal(PICKS.tomo.invert("lotos", **options), whole)
    assert len(calls) == 4
    with pytest.raises(gt.GeotomoError, match="not a checkpoint of these data and options"):
        PICKS.tomo.invert("lotos", **options, damping=3)


@pytest.mark.slow
@pytest.mark.parametrize("start", [gradient_model(1.08), None])
def test_the_minimum_1d_model(start):
    found = arrivals_between(SOURCES, RECEIVERS, noise=0.02, located=False).tomo.invert(
        "minimum_1d", start=start, ellipsoid=False
    )
    depths = np.array([2.0, 6, 10, 14])
    np.testing.assert_allclose(found.vp.interp(depth=depths), speed(depths), rtol=0.015)
    np.testing.assert_allclose(found.vs.interp(depth=depths), speed(depths) / 1.75, rtol=0.015)


@pytest.mark.slow
def test_a_1d_model_is_refined_from_a_volume_and_a_volume_can_start():
    picks = arrivals_between(SOURCES, RECEIVERS, noise=0.01)
    first = picks.tomo.invert("lotos", **QUICK | {"start": gradient_model(1.05), "iterations": 2})
    assert first.tomo.lateral_mean().vp.interp(depth=6) == pytest.approx(speed(6), rel=0.015)
    assert (
        PICKS.tomo.invert("lotos", **QUICK | {"start": TRUTH, "spacing": "4 km"}).p_mean_residual[0]
        < 0.02
    )


@pytest.mark.slow
def test_the_common_tools_serve_volumes():
    options = QUICK | {"iterations": 2}
    assert (
        PICKS.tomo.split("lotos", by="event", **options).correlation.sel(depth=5, method="nearest")
        > 0.8
    ).all()
    over = {"smoothing": [0.5, 30]}
    scores = PICKS.tomo.sweep(
        "lotos", over=over, truth=TRUTH, **{k: v for k, v in options.items() if k not in over}
    )
    assert scores.rms_residual[0] < scores.rms_residual[1]
    assert scores.roughness[0] > scores.roughness[1]
    assert scores.model_error[0] < scores.model_error[1]
    for by in ("ray", "event"):
        residual = PICKS.tomo.cross_validate("lotos", by=by, folds=2, **options).held_out_residual
        assert abs(residual).median(skipna=False) < 0.04
    assert PICKS.tomo.bootstrap("lotos", by="event", samples=2, **QUICK).vs_std.max() > 0


def test_patterns_in_section():
    line = [(51.4, 36), (52.6, 36)]
    board = gt.synthetic.checkerboard(FINE, "30 km", height=10, profile=line, background=START).dvp
    signs = np.sign(board.sel(longitude=[51.55, 51.9], depth=[4.5, 15], method="nearest"))
    assert signs.mean("latitude").values.tolist() == [[1, -1], [-1, 1]]
    outline = [(20, 5), (50, 5), (50, 14), (20, 14)]
    body = gt.synthetic.polygons(FINE, outline, -0.1, profile=line, width=9, background=START).dvp
    assert (body < -9).sum() * 1.5**3 == pytest.approx(30 * 9 * 18, rel=0.1)


def test_figures(volume):
    line = [(51.7, 36), (52.3, 36)]
    slice_ = volume.tomo.plot.map("dvs", depth=7)
    assert slice_.get_title() == "7 km (synthetic)"
    expected = volume.dvs.interp(depth=7).where(volume.s_ray_count.interp(depth=7) >= 5)
    np.testing.assert_allclose(
        slice_.collections[3].get_array()[expected.notnull()], expected.values[expected.notnull()]
    )
    section = volume.tomo.plot.section(profile=line)
    assert section.get_xlim()[1] == pytest.approx(0.6 * KM * np.cos(np.radians(36)), rel=1e-3)
    assert section.collections[0].get_array().mask.any()
    assert len(section.collections[1].get_offsets()) > 10
    assert "nodes" in volume.tomo.plot.rays().get_title()
    assert volume.tomo.plot.rays(profile=line, phase="S").yaxis_inverted()
    assert len(gt.plot.profile({"start": START, "mean": volume.tomo.lateral_mean()}).lines) == 4
    np.testing.assert_array_equal(
        volume.tomo.plot.convergence().lines[0].get_ydata(), volume.p_mean_residual
    )
    assert len(volume.tomo.plot.recovery(TRUTH, depth=5)) == 3
    assert "smoothing" in volume.tomo.plot.tradeoff().get_legend().get_texts()[-1].get_text()


@pytest.mark.slow
def test_one_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PICKS.drop_vars("is_outlier").tomo.to_csv("picks.csv")
    (tmp_path / "ref_start.dat").write_text("1.75\n-5 4.75 0\n80 9 0\n")
    options = (
        "--start ref_start.dat --spacing 8km --iterations 1 --events events.csv --figure a.png"
    )
    assert main(f"invert picks.csv --out a.zarr {options}".split()) == 0
    assert "p_mean_residual" in capsys.readouterr().out
    assert len((tmp_path / "events.csv").read_text().splitlines()) == 91
    assert main(["plot", "a.zarr", "--profile", "51.7,36,52.3,36", "--out", "b.png"]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "ratio"}, "unknown scheme"),
        ({"smoothing": -1}, "must not be negative"),
        ({"max_residual": (1, 2, 3)}, "one for P and one for S"),
        ({"min_picks": 99}, "no event is located with 99 picks"),
        ({"spacing": "20 m"}, "the limit is"),
        ({"start": PICKS}, "expected 1-D model"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        PICKS.tomo.invert("lotos", **QUICK | options)


def test_side_tables_do_not_decide_the_kind_of_a_slice_or_column(volume, tmp_path):
    level = volume.isel(depth=2)
    assert {*level.tomo.fields().dims} == {"latitude", "longitude"}
    level.tomo.to_csv(tmp_path / "level.csv")
    assert len((tmp_path / "level.csv").read_text().splitlines()) == level.vp.size + 1
    assert len(level.tomo.events()) == len(SOURCES)
    for column in (volume.isel(latitude=4, longitude=4), volume.mean(["latitude", "longitude"])):
        column.tomo.validate("1-D model").tomo.plot.profile()
        assert column.tomo.dispersion([5]).velocity.notnull().all()


def test_every_variable_is_described(volume):
    assert all("long_name" in one.attrs for one in volume.variables.values())


def test_predict_reports_where_the_volume_has_no_values(volume):
    some = PICKS.isel(ray=slice(20))
    with pytest.raises(gt.GeotomoError, match="every cell is masked"):
        volume.where(volume.ray_count < 0).tomo.predict(some)
    with pytest.warns(
        gt.GeotomoWarning, match=f"{int((volume.ray_count < 5).sum()):,} of .* masked"
    ):
        volume.where(volume.ray_count >= 5).tomo.predict(some)
    elsewhere = arrivals_between(*geometry(2, 5, centre=(60, 36)))
    with pytest.warns(gt.GeotomoWarning, match="20 of 20 rays lie wholly outside"):
        volume.tomo.predict(elsewhere)


def test_a_wave_without_picks_is_reported():
    only_p = PICKS.isel(ray=(PICKS.phase == "P").values)
    with pytest.warns(gt.GeotomoWarning, match="no usable S picks"):
        only_p.tomo.invert("lotos", **QUICK)
    with pytest.warns(gt.GeotomoWarning, match="no usable S picks"):
        only_p.tomo.invert("minimum_1d", start=START, iterations=1)
    with pytest.raises(gt.GeotomoError, match="no S picks"):
        only_p.tomo.invert("lotos", **QUICK, scheme="vp_vs")


@pytest.mark.parametrize("method", ["lotos", "minimum_1d"])
def test_a_path_is_not_a_start(method):
    with pytest.raises(gt.GeotomoError, match="start must be a dataset"):
        PICKS.tomo.invert(method, start="ref_start.dat")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "minimum_1d", "--events", "e.csv"], "does not give"),
        (["--events", "e.doc"], "must end in"),
    ],
)
def test_events_are_refused_before_the_work(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PICKS.tomo.save("picks.zarr")
    assert main(["invert", "picks.zarr", "--out", "a.zarr", *options]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "a.zarr").exists()
