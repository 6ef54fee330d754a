import numpy as np
import pytest

import geotomo as gt
from geotomo.forward import (
    Column,
    Layers,
    Nodes,
    column_physics,
    column_values,
    observables,
    solid_profile,
)
from geotomo.schema.relations import brocher_vp, nafe_drake_density, usual_density

NONE = np.empty(0)
OCEAN = {
    "thickness": [3, 0.8, 6, 0],
    "vs": [0, 0.9, 3.6, 4.6],
    "vp": [1.52, 2.2, 6.6, 8.1],
    "density": [1.02, 2.0, 2.8, 3.3],
}


def values_of(physics, thickness, vs, data):
    layers = Layers(np.array(thickness, float), np.array(vs, float), NONE, NONE)
    values = np.empty(len(data.period))
    column_values(physics, layers, data, np.full(len(values), np.nan), values)
    return values


def every_kind(periods):
    curves = [
        ("rayleigh", "phase", 0),
        ("rayleigh", "group", 0),
        ("rayleigh", "ellipticity", 0),
        ("rayleigh", "phase", 1),
        ("love", "phase", 0),
        ("love", "group", 0),
    ]
    wave, kind, mode = (np.repeat(one, len(periods)) for one in zip(*curves, strict=True))
    return observables(np.tile(periods, len(curves)), wave=wave, kind=kind, mode=mode)


def test_the_usual_density_never_rises_as_vp_falls():
    vp = np.linspace(0.1, 9, 2000)
    density = usual_density(vp)
    assert 0 <= np.diff(density).min() <= np.diff(density).max() < 0.004
    np.testing.assert_array_equal(density[vp >= 3], 2.35 + 0.036 * (vp[vp >= 3] - 3) ** 2)


def test_named_relations_give_published_values():
    np.testing.assert_allclose(nafe_drake_density([1.8, 3, 5.5]), [1.81, 2.22, 2.62], atol=0.006)
    np.testing.assert_allclose(brocher_vp(np.array([1.0, 3.5])), [2.458, 5.957], atol=1e-3)


@pytest.mark.parametrize("flatten", [False, True])
def test_a_start_gives_its_water_ratio_and_density(flatten):
    start, periods = gt.layered(**OCEAN), np.geomspace(4, 150, 9)
    physics = column_physics(start, flatten=flatten, wavelength=650)
    for wave in ("rayleigh", "love"):
        # The mantle's Vs fills the crust too, which must still have the crust's Vp/Vs.
        found = values_of(physics, [0.8, 0], [0.9, 4.6], observables(periods, wave=wave))
        same = gt.layered(
            **OCEAN | {"vs": [0, 0.9, 4.6, 4.6], "vp": [1.52, 2.2, 6.6 / 3.6 * 4.6, 8.1]}
        )
        expected = same.tomo.dispersion(periods, wave=wave, flatten=flatten).velocity
        np.testing.assert_allclose(found, expected, rtol=4e-4 if flatten else 1e-6)


@pytest.mark.parametrize(
    ("options", "vp", "density"),
    [
        ({"vp": "Brocher", "density": "nafe-drake"}, brocher_vp, nafe_drake_density),
        (
            {"vp": lambda vs: 1.2 + 1.3 * vs, "density": 2.1},
            lambda vs: 1.2 + 1.3 * vs,
            lambda _: 2.1,
        ),
        ({"vp_vs": lambda z: 3 if z < 0.2 else 1.8}, lambda vs: vs * [3, 1.8], usual_density),
    ],
)
def test_relations_and_functions(options, vp, density):
    vs, periods = np.array([0.6, 2.0]), [0.2, 0.6, 1.5]
    found = values_of(column_physics(**options, wavelength=3), [0.2, 0], vs, observables(periods))
    model = gt.layered(thickness=[0.2], vs=vs, vp=vp(vs), density=density(vp(vs)))
    np.testing.assert_allclose(found, model.tomo.dispersion(periods).velocity, rtol=2e-3)


@pytest.mark.parametrize("mode", [0, 1])
@pytest.mark.slow
def test_ellipticity_agrees_with_disba(mode):
    disba = pytest.importorskip("disba")
    thickness, vs, periods = [0.04, 0.3, 0], np.array([0.3, 0.9, 2.4]), np.geomspace(0.05, 0.7, 20)
    peer = disba.Ellipticity(np.array(thickness), 2.2 * vs, vs, np.full(3, 2.0), dc=1e-4)
    expected = np.abs(peer(periods, mode=mode).ellipticity)
    data = observables(periods, kind="ellipticity", mode=mode)
    found = np.exp(values_of(column_physics(vp_vs=2.2, density=2), thickness, vs, data))
    regular = np.abs(np.log10(expected)) < 1
    assert regular.sum() > 12
    np.testing.assert_allclose(found[: len(expected)][regular], expected[regular], rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"vp": "brocher"}, {"start": gt.layered(**OCEAN), "flatten": True, "wavelength": 200}],
)
def test_jacobians_match_finite_differences(options):
    depths = np.array([0, 0.8, 0.8, 3, 6.8, 6.8, 20, 60])
    column, data = Column(depths, column_physics(**options)), every_kind([3.0, 5, 12, 40])
    vs = np.array([1.0, 1.2, 3.2, 3.5, 3.8, 4.4, 4.3, 4.7]) * [[1], [1.04]]
    nodes = Nodes(vs, depths * [[1], [1.1]], water_depth=np.array([0, 2.5]))
    values, roots = column.predict(data, nodes)
    assert np.isfinite(values).sum() > 40
    step = 1e-3 * np.random.default_rng(0).normal(size=vs.shape)
    step[:, column.interfaces] = step[:, column.interfaces + 1]
    with_ratio = nodes._replace(vp_vs=column.properties(nodes)[0] / vs)
    for name, at, field, change in [
        ("ln_vs", nodes, "vs", step),
        ("ln_vp_vs", with_ratio, "vp_vs", step),
        ("depth", nodes, "depth", step * nodes.depth),
    ]:
        roots = column.predict(data, at)[1]
        ahead, behind = (
            column.predict(data, at._replace(**{field: getattr(at, field) * np.exp(way)}), roots)[0]
            for way in (step, -step)
        )
        claimed = np.einsum("cdn,cn->cd", column.jacobian(data, at, roots, [name])[name], change)
        found = np.nan_to_num(ahead - behind) / 2
        np.testing.assert_allclose(claimed, found, rtol=0.01, atol=1e-5, err_msg=name)


def test_defaults_that_a_start_was_filled_with_are_not_taken_as_known():
    profile = solid_profile(gt.layered(thickness=[1], vs=[1, 3]))
    assert profile.vp_vs is None
    assert profile.density is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vp": "brocker"}, "did you mean 'brocher'"),
        ({"vp": "brocher", "vp_vs": 2}, "not both"),
        ({"vp_vs": lambda z: 1.0}, "at least 1.2"),
        ({"density": 2700}, "g/cm³"),
        ({"density": lambda vp: 310 * (1000 * vp) ** 0.25}, "g/cm³"),
        ({"water_depth": 4000}, "'4000 m'"),
    ],
)
def test_bad_descriptions(options, message):
    with pytest.raises(gt.GeotomoError, match=message):
        column_physics(**options)


def test_motion_is_prograde_between_the_peak_and_the_trough():
    basin = gt.layered(thickness=[0.1], vs=[0.4, 2.0], vp=[1.2, 4.0])
    found = basin.tomo.ellipticity(1 / np.array([0.3, 1.4, 40]))
    assert found.prograde.values.tolist() == [False, True, False]
    # At short periods the wave sees a half-space, whose H/V has a closed form.
    square = (basin.tomo.dispersion(1 / 40).velocity.item() / 0.4) ** 2
    expected = 2 * np.sqrt(1 - square) / (2 - square)
    assert found.ellipticity[-1].item() == pytest.approx(expected, rel=1e-5)
