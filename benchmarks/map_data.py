"""The real dispersion sets and the held-out test that the map benchmarks share."""

from harness import data

SETS = {
    "USA": ("dispersion/usa/*.txt", 10),
    "global": ("dispersion/global/*.gz", 50),
    "Hawaii": ("dispersion/hawaii/*.csv", 4.5),
    "Taipei": ("dispersion/taipei/surfdataTB.dat", 1.4),
}


def read(name):
    import geotomo as gt

    pattern, period = SETS[name]
    return gt.read(data(pattern), period=period)


def held_out_rms(picks, method, folds_scored=5, **options):
    """RMS time residual of every path, predicted without its fold (row index mod 5)."""
    squares = count = 0
    for fold in range(folds_scored):
        held = picks.ray % 5 == fold
        model, test = picks.sel(ray=~held).tomo.invert(method, **options), picks.sel(ray=held)
        residual = test.distance / test.velocity - model.tomo.predict(test)
        squares += float((residual**2).sum(skipna=False))
        count += residual.size
    return (squares / count) ** 0.5


def default_run(name, method, spacing):
    """CPU seconds of an inversion with nothing but the spacing given, after compilation."""
    from harness import timed

    picks = read(name)
    picks.isel(ray=slice(300)).tomo.invert(method, spacing=4)
    model, seconds = timed(lambda: picks.tomo.invert(method, spacing=spacing))
    assert model.velocity_std.notnull().all()
    return seconds
