import dask
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, sparse, special

import geotomo as gt
from geotomo.forward import dispersion_curve

MILD = np.array([3.5, 3.4, 3.5, 3.8, 4.2, 4.5])
HARD = {
    "mild low-velocity layer": (([3, 5, 4, 10, 10], 2 * MILD, MILD, 2), np.geomspace(1, 1000, 7)),
    "soil": (
        (
            [0.002, 0.003, 0.004, 0.005, 0.006],
            [0.65, 0.75, 1.4, 1.8, 2.15, 2.8],
            [0.194, 0.27, 0.367, 0.485, 0.603, 0.74],
            [1.82, 1.86, 1.91, 1.96, 2.02, 2.09],
        ),
        np.geomspace(1, 0.01, 7),
    ),
    "soft soil": (
        ([0.002], [1.2375, 1.7408], [0.15, 0.45], [1.4502, 1.7773]),
        1 / np.linspace(5, 60, 12),
    ),
    "strong contrast": (([0.3], [2.6, 5.29], [1.12, 3.14], [2.12, 2.58]), 1 / np.linspace(2, 6, 9)),
    "strong contrast, thinner": (
        ([0.25], [2.6, 5.29], [1.12, 3.14], [2.12, 2.58]),
        1 / np.linspace(2, 6, 9),
    ),
    "buried channel": (
        ([8, 3, 10], [6, 3.5, 6.3, 8], [3.5, 2, 3.6, 4.5], 2.7),
        np.geomspace(0.3, 30, 6),
    ),
}
CRUST = gt.layered(thickness=[2, 15, 18], vs=[2.4, 3.4, 3.8, 4.5])
OCEAN = gt.layered(thickness=[5, 7], vp=[1.5, 6.5, 8], vs=[0, 3.7, 4.5], density=[1.03, 2.9, 3.3])


def layered(columns):
    return gt.layered(**dict(zip(("thickness", "vp", "vs", "density"), columns, strict=True)))


def element_frequencies(model, wavenumber, wave, count):
    """The lowest angular frequencies at one wavenumber, by linear finite elements, extrapolated."""

    def solve(refinement):
        sizes, layers = [], []
        for layer, thickness in enumerate(model.thickness.values[:-1]):
            parts = refinement * int(4 * thickness * wavenumber + 5)
            sizes, layers = [*sizes, *[thickness / parts] * parts], layers + [layer] * parts
        deep = np.diff(np.sinh(np.linspace(0, 8, 60 * refinement))) / (5 * wavenumber)
        h, layers = np.append(sizes, deep), layers + [-1] * len(deep)
        vp, vs, density = (model[name].values[layers] for name in ("vp", "vs", "density"))
        mu, lame, k = density * vs**2, density * (vp**2 - 2 * vs**2), wavenumber

        def matrix(weight, local):
            main = np.append(weight * local[0][0], 0) + np.append(0, weight * local[1][1])
            return sparse.diags_array(
                [weight * local[1][0], main, weight * local[0][1]], offsets=[-1, 0, 1]
            ).tocsr()[:-1, :-1]

        def mass(weight):
            return matrix(weight * h / 6, [[2, 1], [1, 2]])

        def slope(weight):
            return matrix(weight / h, [[1, -1], [-1, 1]])

        if wave == "love":
            stiffness, inertia = k**2 * mass(mu) + slope(mu), mass(density)
        else:
            mixed = k * (matrix(lame / 2, [[-1, 1], [-1, 1]]) - matrix(mu / 2, [[-1, -1], [1, 1]]))
            blocks = [
                [k**2 * mass(lame + 2 * mu) + slope(mu), mixed],
                [mixed.T, k**2 * mass(mu) + slope(lame + 2 * mu)],
            ]
            stiffness, inertia = sparse.block_array(blocks), sparse.block_diag([mass(density)] * 2)
        values = sparse.linalg.eigsh(
            stiffness.tocsc(), count, inertia.tocsc(), sigma=0, v0=np.ones(stiffness.shape[0])
        )[0]
        return np.sqrt(np.sort(values))

    return (4 * solve(4) - solve(2)) / 3


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("case", HARD)
def test_hard_cases_against_finite_elements(case, wave):
    model, periods = layered(HARD[case][0]), HARD[case][1]
    found = model.tomo.dispersion(periods, wave=wave, mode=[0, 1, 2])
    np.testing.assert_array_equal(found.period, periods)
    assert found.velocity.sel(mode=0).notnull().all()
    cut_off = model.vs.values[-1]
    for (mode, at), speed in np.ndenumerate(found.velocity.values):
        omega = 2 * np.pi / periods[at]
        if np.isnan(speed):
            assert found.root_status[mode, at] == 2
            assert element_frequencies(model, omega / cut_off, wave, mode + 1)[mode] > omega * (
                1 - 1e-5
            )
        else:
            assert element_frequencies(model, omega / speed, wave, mode + 1)[mode] == pytest.approx(
                omega, rel=2e-4
            )


def test_love_waves_of_one_layer():
    model, omega = gt.layered(thickness=[30], vs=[3.5, 4.5], density=[2.7, 3.3]), 2 * np.pi / 4

    def equation(speed, mode):
        inside, below = np.sqrt(1 / 3.5**2 - 1 / speed**2), np.sqrt(1 / speed**2 - 1 / 4.5**2)
        return (
            omega * 30 * inside
            - np.arctan(3.3 * 4.5**2 * below / (2.7 * 3.5**2 * inside))
            - mode * np.pi
        )

    expected = [optimize.brentq(equation, 3.5001, 4.4999, (mode,), xtol=1e-13) for mode in range(3)]
    np.testing.assert_allclose(
        model.tomo.dispersion(4, wave="love", mode=[0, 1, 2]).velocity[:, 0], expected, rtol=1e-7
    )


def test_an_ocean_over_a_half_space():
    model = gt.layered(thickness=[5], vp=[1.5, 6], vs=[0, 3.5], density=[1.03, 2.8])

    def stoneley(speed, period):
        p, s, w = (np.sqrt(1 - (speed / one) ** 2 + 0j) for one in (6, 3.5, 1.5))
        x, depth = (speed / 3.5) ** 2, 2 * np.pi / period / speed * 5
        return (
            (4 * p * s - (2 - x) ** 2) * np.cosh(depth * w)
            - 1.03 / 2.8 * x**2 * p * np.sinh(depth * w) / w
        ).real

    speeds = np.linspace(1.0001, 3.4999, 20_000)
    for period in (1, 5, 12, 100):
        roots = speeds[np.flatnonzero(np.diff(np.sign(stoneley(speeds, period))))][:3]
        found = model.tomo.dispersion(period, mode=[0, 1, 2]).velocity.dropna("mode")
        np.testing.assert_allclose(found[:, 0], roots, atol=2e-4)
    dry = gt.layered(thickness=[7], vp=[6.5, 8], vs=[3.7, 4.5], density=[2.9, 3.3])
    xr.testing.assert_allclose(*(one.tomo.dispersion([5, 20], wave="love") for one in (OCEAN, dry)))


def test_flattening_gives_the_toroidal_modes_of_a_uniform_sphere():
    model, order = gt.layered(thickness=np.full(400, 5.0), vs=np.full(401, 4.5), density=3), 80
    zero = optimize.brentq(
        lambda x: special.spherical_jn(order, x) - x * special.spherical_jn(order, x, True),
        order,
        order + 7,
    )
    found = model.tomo.dispersion(
        2 * np.pi * 6371 / (4.5 * zero), wave="love", flatten=True
    ).velocity
    assert found.item() == pytest.approx(4.5 * zero / (order + 0.5), rel=3e-4)
    assert found.item() > 4.6


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("model", [CRUST, OCEAN, layered(HARD["buried channel"][0])])
def test_group_velocity_is_the_derivative(model, wave):
    periods = np.geomspace(0.5, 100, 15)
    higher, lower = (
        model.tomo.dispersion(periods / factor, wave=wave, mode=[0, 1]).velocity.values
        for factor in (1.0003, 0.9997)
    )
    found = model.tomo.dispersion(periods, wave=wave, velocity_type="group", mode=[0, 1]).velocity
    np.testing.assert_allclose(found, 0.0006 / (1.0003 / higher - 0.9997 / lower), rtol=1e-3)


@pytest.mark.parametrize("flatten", [False, True])
@pytest.mark.parametrize("model", [CRUST, OCEAN, layered(HARD["buried channel"][0])])
def test_kernels_match_finite_differences(model, flatten):
    options = {
        "periods": [0.7, 6, 25],
        "wave": ["rayleigh", "love"],
        "velocity_type": ["phase", "group"],
        "flatten": flatten,
    }
    kernels = model.tomo.sensitivity(**options)
    for name in ("vs", "vp", "density"):
        for layer in np.flatnonzero(model[name].values):
            step = 1e-3 * (model.layer == layer)
            higher, lower = (
                model.assign({name: model[name] + way * step}).tomo.dispersion(**options).velocity
                for way in (1, -1)
            )
            np.testing.assert_allclose(
                kernels[f"{name}_sensitivity"].isel(layer=layer),
                (higher - lower) / 2e-3,
                rtol=0.01,
                atol=3e-3,
            )


def test_any_warm_start_ends_on_the_same_mode():
    generator, periods = np.random.default_rng(0), np.geomspace(0.3, 50, 25)
    for _ in range(40):
        vs = np.append(generator.uniform(1, 4.4, 8), 4.5)
        stack = generator.uniform(0.2, 8, 9), 1.8 * vs, vs, np.full(9, 2.6)
        for love, mode in ((False, 0), (False, 2), (True, 1)):
            cold, warm = np.full(25, np.nan), generator.uniform(0.2, 6, 25)
            missing = [
                dispersion_curve(*stack, periods, love, mode, phase, np.empty(0))
                for phase in (cold, warm)
            ]
            np.testing.assert_allclose(warm, cold, rtol=1e-5)
            assert missing == [np.isnan(cold).sum()] * 2


def test_the_compiled_entry_refuses_what_it_cannot_solve():
    stack, phase = (
        [np.array(one, dtype=float) for one in ([1, 0], [5, 8], [3, 4], [2, 3])],
        np.zeros(2),
    )
    with pytest.raises(ValueError, match="each period"):
        dispersion_curve(*stack, np.ones(3), False, 0, phase, np.empty(0))
    assert dispersion_curve(*stack, np.array([1e-6, 1e5]), False, 0, phase, np.empty(0)) == 0
    stack[2][0] = np.nan
    assert dispersion_curve(*stack, np.ones(2), False, 0, phase, np.empty(0)) == 2


def test_a_volume_gives_maps_lazily():
    grid, start = (
        gt.grid((0, 3, 0, 2), 1, depths=[0, 5, 20, 40, 80]),
        gt.model_1d(depth=[0, 80], vp=[5, 8]),
    )
    volume = gt.synthetic.checkerboard(grid, 1, background=start)
    volume = volume.where((volume.longitude > 1) | (volume.latitude > 1))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = volume.chunk(longitude=1, depth=2).tomo.dispersion(
            [30, 5], wave=["rayleigh", "love"]
        )
    assert lazy.velocity.dims == ("wave", "period", "latitude", "longitude")
    xr.testing.assert_equal(
        lazy.compute(), volume.tomo.dispersion([30, 5], wave=["rayleigh", "love"])
    )
    assert lazy.root_status.values[0, 0].tolist() == [[0, 1, 1], [1, 1, 1]]
    steps = np.append(np.linspace(0.1, 79.9, 400), 80)
    fine = gt.layered(thickness=np.full(400, 0.2), vs=1.05 * (5 + 3 * steps / 80) / 1.73)
    exact = fine.tomo.dispersion([30, 5]).velocity
    np.testing.assert_allclose(lazy.velocity.sel(wave="rayleigh")[:, 1, 1], exact, rtol=1e-3)
    # What is left is the error of the layering, which closer depths remove.
    column = volume.isel(latitude=1, longitude=1).interp(depth=np.linspace(0, 80, 161))
    np.testing.assert_allclose(column.tomo.dispersion([30, 5]).velocity, exact, rtol=2e-5)


def test_many_models_at_once_and_the_figure():
    vs = np.array([[3.0, 4.0], [3.3, 4.4]])
    found = gt.layered(thickness=["10 km"], vs=vs).tomo.dispersion([5, 10])
    np.testing.assert_allclose(
        found.velocity[1], gt.layered(thickness=[10, 0], vs=vs[1]).tomo.dispersion([5, 10]).velocity
    )
    kernels = CRUST.tomo.sensitivity([5, 30])
    np.testing.assert_allclose(
        kernels.tomo.plot.sensitivity().patches[1].get_data().values,
        kernels.vs_sensitivity[1, :3] / [2, 15, 18],
    )
    with pytest.warns(gt.GeotomoWarning, match="half-space the fastest"):
        assert (
            gt.layered(thickness=[1], vs=[4, 3]).tomo.dispersion(5, wave="love").velocity.isnull()
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"thickness": [1, -2]}, "thickness is -2 at layer 1"),
        ({"vs": [3, 7, 4]}, "at layer 1: Vs is not below Vp"),
        ({"vs": [3, np.nan, 4]}, "at layer 1: vs is missing"),
        ({"vs": [3000, 3500, 4000]}, "vs is 3000 at layer 0.*m/s"),
        ({"vs": [3, 0, 4]}, "at layer 1: Vs is 0"),
        ({"thickness": [1]}, "thickness has 1 values for 3 layers"),
    ],
)
def test_bad_layers_are_named(changes, message):
    with pytest.raises(gt.GeotomoError, match=message):
        gt.layered(**{"thickness": [1, 2], "vp": [5, 6, 7], "vs": [3, 3.5, 4], **changes})


@pytest.mark.parametrize("name", ["vs", "vp"])
def test_the_missing_velocity_is_the_one_that_was_given(name):
    with pytest.raises(gt.GeotomoError, match=f"layer 0: {name} is missing"):
        gt.layered(thickness=[1], **{name: [np.nan, 4]})
