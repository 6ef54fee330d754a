import pytest

import geotomo as gt
from geotomo.testing import check_method, check_reader


def test_the_method_conforms():
    check_method("sirt")


def test_a_checkerboard_is_recovered():
    truth = gt.catalog.open("demo-truth")
    model = gt.catalog.open("demo-picks").tomo.invert("sirt", spacing=0.5)
    assert model.tomo.compare(truth).correlation.item() > 0.75


def test_cross_validation_prefers_more_iterations():
    picks = gt.catalog.open("demo-picks").tomo.kernel(spacing=0.5)
    few, many = (picks.tomo.cross_validate("sirt", iterations=n).held_out_rms for n in (1, 15))
    assert many < 0.8 * few


def test_the_reader_conforms(tmp_path):
    (tmp_path / "sample.txt").write_text("PATH-TIMES\n0 0 1 0 10 37.065\n0 0 0 2 10 74.13\n")
    picks = check_reader("path-times", tmp_path / "sample.txt")
    assert picks.velocity.values == pytest.approx(3, abs=1e-4)
