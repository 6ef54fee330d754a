"""Everything here is a promise. Adding a name is a decision; removing one breaks users."""

import importlib
from pathlib import Path

import pytest

from geotomo.accessor import PlotAccessor, TomoAccessor

PUBLIC = {
    "geotomo": (
        "GeotomoError GeotomoWarning __version__ arrivals concat dispersion_picks grid layered "
        "method model_1d open radial_anisotropy rays read reader"
    ),
    "geotomo.catalog": ("fetch list open"),
    "geotomo.compiled": ("compiled inner"),
    "geotomo.errors": ("GeotomoError GeotomoWarning choice warn whole_number"),
    "geotomo.forward": (
        "BodyRays Earth Traced dispersion dispersion_curve dispersion_kernels fitting_grid kernel "
        "kernel_array matrix predict ray_paths sensitivity times_from"
    ),
    "geotomo.geometry": ("Arcs EARTH_RADIUS Grid from_local local_axes to_local unit_vectors"),
    "geotomo.inverse": (
        "Estimate Fit GridProblem LinearProblem MapSolution Measurements Posterior "
        "dense_covariance estimate invert_periods lsqr measurements_by_period "
        "noise_scale posterior "
        "regularisation_option regulariser resolution_length"
    ),
    "geotomo.io": (
        "Source export open open_checkpoint read reader save to_csv to_sac write_events"
    ),
    "geotomo.location": (
        "Location Noise Picks Surface compare_models event_status first_locations locate "
        "located_arrivals refine"
    ),
    "geotomo.limits": ("check_memory"),
    "geotomo.methods": ("invert method"),
    "geotomo.parallel": ("run_all"),
    "geotomo.plot": (
        "anisotropy cleaned convergence coverage dispersion ellipses ftan map maps "
        "paths_per_period posterior "
        "profile rays record_section recovery "
        "residuals resolution section sensitivity side_by_side sweep traces tradeoff"
    ),
    "geotomo.progress": ("progress"),
    "geotomo.resolution": ("bootstrap cross_validate split sweep"),
    "geotomo.schema": (
        "CellStatus EventStatus MeasurementStatus PickStatus arcs_of events fields fingerprint "
        "for_each_wave "
        "grid_of kind_of "
        "lateral_mean layering magnitude quantify record samples select stations table traces "
        "usual_density "
        "validate volume_dataset with_moho"
    ),
    "geotomo.synthetic": ("checkerboard compare noise polygons simulate spikes stripes"),
    "geotomo.waveforms": ("clean correlate ftan stack two_station"),
    "geotomo.testing": ("check_method check_reader"),
}


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names_are_these_and_documented(module):
    imported = importlib.import_module(module)
    assert sorted(imported.__all__) == PUBLIC[module].split()
    assert f".. automodule:: {module}\n" in (Path(__file__).parents[1] / "docs/api.md").read_text()
    for name in imported.__all__:
        thing = getattr(imported, name)
        assert not isinstance(thing, type(importlib)), f"a submodule hides {name}"
        assert thing.__doc__ or not callable(thing) or module.endswith("compiled"), name


@pytest.mark.parametrize("accessor", [TomoAccessor, PlotAccessor])
def test_accessors_forward_to_documented_functions(accessor):
    names = [name for name in vars(accessor) if not name.startswith("_") and name != "plot"]
    assert all(
        callable(getattr(accessor, name)) and getattr(accessor, name).__doc__ for name in names
    )
