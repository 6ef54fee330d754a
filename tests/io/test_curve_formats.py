"""Geopsy's and swprepost's curves, and what the fixed layouts refuse or report. All synthetic."""

import io
import re
import tarfile

import numpy as np
import pytest

import geotomo as gt
from tests.io.test_formats import write  # noqa: F401

# ruff: noqa: F811

FREQUENCY, VELOCITY = np.array([16, 8, 4]), np.array([0.2, 0.25, 0.4])
# Errors of 10% in velocity, as the two versions of Geopsy state them.
STDDEV = {2: (1 / 900 - 1 / 1100) / 2 / VELOCITY, 3: np.full(3, (1.1 + 1 / 0.9) / 2)}
LOG = "# Curve name:a\n# Begin curve log\n# End curve log\n"
HEADINGS = "# | Frequency (Hz) | Slowness (s/m) | Stddev | Weight | \n"
PAIRS = ["30 50 31 52", "30 50 33 53", "30 50 30.5 50.5", "31 52 35 57", "31 52 31 53"]
DISTANCES = np.array([221.6, 438.0, 73.4, 644.0, 95.3])


def points(version, tail=""):
    rows = zip(FREQUENCY, 1e-3 / VELOCITY, STDDEV[version], strict=True)
    return "".join(f"{x} {mean} {stddev}{tail}\n" for x, mean, stddev in rows)


def check_curve(curve):
    np.testing.assert_allclose(curve.period, 1 / FREQUENCY)
    np.testing.assert_allclose(curve.velocity, VELOCITY)
    np.testing.assert_allclose(curve.velocity_std, 0.1 * VELOCITY)


@pytest.mark.parametrize("head", ["", LOG + HEADINGS])
@pytest.mark.parametrize(("version", "tail"), [(2, " 1"), (3, ""), (3, " 1 1")])
def test_geopsy_text(write, head, version, tail):
    check_curve(gt.read(write("a", head + points(version, tail))))


def test_geopsy_text_reports_invalid_points_and_needs_the_modes_of_several_curves(write):
    text = LOG + HEADINGS + points(3, " 1 1") + "2 0.002 1.1 1 0\n"
    assert "not valid" in gt.read(write("a", text)).oddities
    with pytest.raises(gt.GeotomoError, match=r"mode=\[0, 1\]"):
        gt.read(write("a", 2 * text))
    check_curve(gt.read(write("a", 2 * text), mode=[0, 1]).sel(mode=1))


def test_gpdc(write):
    def model(number, slowness):
        title = f"# Layered model {number}: value=0.5\n"
        return (
            f"{title}# 2 Rayleigh dispersion mode(s)\n# CPU Time = 1 ms\n# Mode 0\n5 {slowness}\n"
            f"10 0.005\n# Mode 1\n10 0.002\n{title}# 1 Love dispersion mode(s)\n# Mode 0\n5 0.0025\n"
        )

    path = write("a", model(71, 0.004) + model(12, 0.001))
    with pytest.warns(gt.GeotomoWarning, match="1 models after the first"):
        velocity = gt.read(path).velocity
    np.testing.assert_allclose(velocity.sel(wave="rayleigh"), [[0.2, 0.25], [0.5, np.nan]])
    assert velocity.sel(wave="love", mode=0, period=0.2) == 0.4
    second = gt.read(path, model=1, wave="rayleigh", velocity_type="group")
    assert (second.velocity.sel(mode=0, period=0.2), second.velocity_type) == (1, "group")


@pytest.mark.parametrize(
    ("version", "target", "point", "wave"),
    [
        (2, "ModalCurveTarget", "StatPoint", "polarisation"),
        (3, "DispersionTarget", "RealStatisticalPoint", "polarization"),
    ],
)
def test_dinver_target(tmp_path, version, target, point, wave):
    rows = [line.split() for line in (points(version, " true") + "2 0.002 0 false").splitlines()]
    body = "".join(
        f"<{point}><x>{x}</x><mean>{mean}</mean><stddev>{stddev}</stddev><weight>1</weight>"
        f"<valid>{valid}</valid></{point}>"
        for x, mean, stddev, valid in rows
    )
    curve = (
        f"<ModalCurve><Mode><slowness>Group</slowness><{wave}>Love</{wave}><index>1</index></Mode>"
        f"{body}</ModalCurve>"
    )
    content = (
        f'<Dinver><TargetList><{target} type="dispersion">{curve}</{target}>'
        f'<ModalCurveTarget type="ellipticity"><selected>true</selected>{curve}</ModalCurveTarget>'
        "</TargetList></Dinver>"
    ).encode("utf-16")
    with tarfile.open(tmp_path / "a.target", "w:gz") as archive:
        member = tarfile.TarInfo("contents.xml")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    with pytest.warns(gt.GeotomoWarning, match="ellipticity"):
        found = gt.read(tmp_path / "a.target")
    check_curve(found)
    assert (found.wave, found.velocity_type, found["mode"]) == ("love", "group", 1)


@pytest.mark.parametrize("quote", ["", '"'])
def test_swprepost(write, quote):
    text = (
        "#swprepost v2.0.0,,\n#1 potential descriptions:,,\n#love 1,,\n"
        "#Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)\n"
        "4,400,40\n8,250,25\n16,200,20\n"
    )
    text = re.sub(r"[^,\n]+", rf"{quote}\g<0>{quote}", text)
    curve = gt.read(write("a.csv", text))
    check_curve(curve)
    assert (curve.wave, curve["mode"]) == ("love", 1)


def test_surf96_keeps_a_repeated_period_and_reports_attenuation(write):
    lines = [
        "R C X 0 10 3.2 0.01",
        "R C X 0 20 3.5 0.01",
        "R C X 0 10 3.3 0.02",
        "R G X 0 5 1e-4 0",
    ]
    curve = gt.read(write("a", "".join(f"SURF96 {line}\n" for line in lines)))
    np.testing.assert_array_equal(curve.velocity, [[3.2, 3.5], [3.3, np.nan]])
    assert "attenuation" in curve.oddities


@pytest.mark.parametrize(
    "text", ["0.4 0.5\n0.8 0.2\n1.6 1.1\n3 1.9\n5 2.6\n", "9 3.1\n4 2.7\n5 2.8\n7 2.9\n12 3.2\n"]
)
def test_a_steep_or_unsorted_curve_is_not_two_stations(write, text):
    with pytest.raises(gt.GeotomoError, match=r"columns=\['period', 'velocity'\].*format='yao'"):
        gt.read(write("a", text))
    assert gt.read(write("a", text), columns=["period", "velocity"]).velocity.size == 5
    assert gt.read(write("a", text), format="yao").velocity.size == 3


@pytest.mark.parametrize(
    ("tails", "cause"),
    [
        ([f"{km} 3.0" for km in DISTANCES], "grow with distance"),
        (DISTANCES / 3.1, "grow with distance"),
        (["10 3.1"] * 5, "10 km/s"),
        (["40 3.8"] * 5, "0.04 km/s"),
        (["3.1 5"] * 5, "161% of the velocities"),
    ],
)
def test_plain_does_not_claim_other_columns(write, tails, cause):
    path = write("a", "".join(f"{a} {b}\n" for a, b in zip(PAIRS, tails, strict=True)))
    with pytest.raises(gt.GeotomoError, match=f"{cause}.*columns="):
        gt.read(path, period=10)
    names = ["lat1", "lon1", "lat2", "lon2", "travel_time"]
    if " " not in str(tails[0]):
        np.testing.assert_allclose(gt.read(path, period=10, columns=names).velocity, 3.1, rtol=0.01)


def test_dsurftomo_warns_of_a_repeated_period_and_of_a_further_column(write):
    write("a.in", "3 c: kmaxRc\n2 7 7\n0\n0\n0\n")
    with pytest.warns(gt.GeotomoWarning, match=r"more than once \(7 s\).*numbers after"):
        gt.read(write("a", "# 30 50 2 2 0\n31 52 3.1 0.5\n# 30 50 3 2 0\n31 52 3.2 0.5\n"))


@pytest.mark.parametrize("label", ["", " c: kmaxRc"])
def test_a_control_file_may_list_rayleigh_periods_alone(write, label):
    write("a.in", f"9 9 4\n1\n0.5\n2{label}\n4 11\n")
    assert gt.read(write("a", "# 30 50 2 2 0\n31 52 3.1\n")).period.item() == 11


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("# Periods: 5\n0 0 0 1 40\n0 0 0 2 0.1\n0 0 0 3 1x\n0 0 0 4 150\n", {}),
        ("30 50 31 52 3\n30 50 31 5x 3\n30 50 31 53 90\n30 50 31 54 3\n", {"period": 5}),
        ("# 30 50 1 2 0\n31 52 3\n31 5x 3\n# 32 50 1 2 0\n31 53 -3\n31 52 3\n", {"periods": [5]}),
        (
            "".join(
                f"SURF96 {x} 3 0.1\n" for x in ("R C X 0 5", "Q C X 0 6", "R C X 0 x", "R C X 0 8")
            ),
            {},
        ),
    ],
)
def test_bad_rows_are_set_aside_on_request(write, text, hints):
    with pytest.raises(gt.GeotomoError, match="bad_rows='skip'"):
        gt.read(write("a", text), **hints)
    with pytest.warns(gt.GeotomoWarning, match="2 bad rows"):
        assert gt.read(write("a", text), bad_rows="skip", **hints).velocity.count() == 2
