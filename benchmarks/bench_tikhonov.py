"""Kernels and Tikhonov maps beside seislib: speed, memory, held-out fit and calibration."""

from harness import data, has, isolated, main, report, timed
from map_data import SETS, default_run, held_out_rms, read

# seislib 1.2.1 at its best damping on the same folds.
TUNED_SEISLIB = {"USA": 2.071, "Hawaii": 0.793, "Taipei": 1.231}


def seislib_run():
    import numpy as np
    from seislib.tomography import SeismicTomography

    tomography = SeismicTomography(cell_size=0.5, regular_grid=False, verbose=False)
    tomography.add_data(data=np.loadtxt(data(SETS["USA"][0])))
    tomography.grid.set_boundaries(
        latmin=tomography.latmin_data,
        latmax=tomography.latmax_data,
        lonmin=tomography.lonmin_data,
        lonmax=tomography.lonmax_data,
    )
    _, kernel = timed(lambda: tomography.compile_coefficients(keep_empty_cells=True))
    _, solve = timed(lambda: tomography.solve(rdamp=0.05))
    # Five dampings rather than its default of twenty, in seislib's favour.
    _, curve = timed(lambda: tomography.lcurve(n=5, damp_min=1e-2, damp_max=1, show=False))
    return kernel, solve, curve


def geotomo_run(robust):
    picks = read("USA")
    options = {"spacing": 0.5, "regularisation": 2e4, "robust": robust, "uncertainty": False}
    _, kernel = timed(lambda: picks.tomo.kernel(spacing=0.5).tomo.matrix(), repeats=3)
    _, both = timed(lambda: picks.tomo.invert(**options), repeats=3)
    return kernel, both


def speed():
    isolated(geotomo_run, False)  # compiles
    (kernel, both), memory = isolated(geotomo_run, False)
    (_, robust), _ = isolated(geotomo_run, True)
    full, full_memory = isolated(default_run, "USA", "tikhonov", 0.5)
    report("USA 0.5°, kernel", kernel, "CPU s")
    report("USA 0.5°, kernel and least-squares solve", both, "CPU s")
    report("  peak memory", memory, "GB")
    report("USA 0.5°, kernel and robust solve", robust, "CPU s")
    report("USA 0.5°, full default", full, "CPU s")
    report("  peak memory", full_memory, "GB")
    if not has("seislib"):
        return
    (peer_kernel, peer_solve, peer_curve), peer_memory = isolated(seislib_run)
    report("seislib kernel", peer_kernel, "CPU s")
    report("seislib solve", peer_solve, "CPU s")
    report("seislib L-curve", peer_curve, "CPU s")
    report("seislib peak memory", peer_memory, "GB")
    report("kernel, times faster", peer_kernel / kernel, least=50)
    report("kernel and solve, times faster", (peer_kernel + peer_solve) / both, least=20)
    report("memory, share of seislib's", memory / peer_memory, most=0.1)
    whole = peer_kernel + peer_solve + peer_curve
    report("full default, share of seislib's kernel, solve and L-curve", full / whole, most=1)


def large():
    for name, spacing in (("USA", 0.25), ("global", 1)):
        seconds, memory = isolated(default_run, name, "tikhonov", spacing)
        report(f"{name} {spacing}°, full default", seconds, "CPU s", most=180)
        report("  peak memory", memory, "GB", most=4)


def held_out():
    for name, spacing in (("USA", 0.5), ("Hawaii", 0.05), ("Taipei", 0.01)):
        picks, options = read(name), {"spacing": spacing, "uncertainty": False}
        most = 2.03 if name == "USA" else 1.05 * TUNED_SEISLIB[name]
        by_path = held_out_rms(picks, "tikhonov", regularisation="cross-validation", **options)
        report(f"{name}, held-out RMS by cross-validation", by_path, "s", most=most)
        by_corner = held_out_rms(picks, "tikhonov", regularisation="l-curve", **options)
        report("  by the L-curve", by_corner, "s")


def calibration():
    """Synthetic Earths drawn from the first-order prior, along real paths, with defaults."""
    import numpy as np
    from scipy import sparse
    from scipy.sparse.linalg import splu

    import geotomo as gt

    generator = np.random.default_rng(0)
    for name, spacing, roughness, noise, draws in (
        ("Hawaii", 0.05, 0.02, 0.3, 20),
        ("USA", 0.25, 0.008, 2.0, 2),
    ):
        rays = read(name).tomo.kernel(spacing=spacing)
        kernel, rough = rays.tomo.matrix(), gt.inverse.regulariser(gt.schema.grid_of(rays), 1)
        prior = splu((rough.T @ rough + 1e-10 * sparse.eye_array(rough.shape[1])).tocsc())
        inside = []
        for _ in range(draws):
            anomaly = prior.solve(rough.T @ generator.standard_normal(rough.shape[0]))
            slowness = 1 / 3 + roughness * (anomaly - anomaly.mean())
            time = kernel @ slowness + noise * generator.standard_normal(kernel.shape[0])
            picks = gt.dispersion_picks(rays.tomo.table("rays"), travel_time=time, period=10)
            model = picks.tomo.invert(grid=rays).tomo.fields().to_dataframe()
            near = (model["velocity"] - 1 / slowness).abs() < model["velocity_std"]
            inside += list(near[model["ray_count"] >= 10])
        report(f"{name} paths, truth within one standard error", 100 * np.mean(inside), "%", 60, 76)


if __name__ == "__main__":
    main(speed, large, held_out, calibration)
