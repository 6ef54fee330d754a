"""Everything here is a promise. Adding a name is a decision; removing one breaks users."""

import importlib
import inspect
import pkgutil
from functools import cached_property
from pathlib import Path

import pytest

import geotomo
from geotomo.accessor import PlotAccessor, TomoAccessor
from geotomo.cli import app
from geotomo.discovery import options_of

ROOT = Path(__file__).parents[2]

PUBLIC = {
    "geotomo": (
        "GeotomoError GeotomoWarning __version__ arrivals concat dispersion_curve "
        "dispersion_picks ellipticity_curve grid invert layered merge_bulletins method model_1d "
        "open radial_anisotropy rays read reader"
    ),
    "geotomo.catalog": ("fetch list open"),
    "geotomo.compiled": ("compiled inner"),
    "geotomo.differential": ("differences"),
    "geotomo.errors": ("GeotomoError GeotomoWarning choice warn whole_number"),
    "geotomo.forward": (
        "BodyRays Column ColumnPhysics Earth Layers Nodes Observables Traced column_kernels "
        "column_physics column_values dispersion dispersion_curve dispersion_kernels "
        "ellipticity fitting_grid kernel kernel_array matrix observables predict ray_paths "
        "rock_properties sensitivity solid_profile times_from"
    ),
    "geotomo.geometry": ("Arcs EARTH_RADIUS Grid from_local local_axes to_local unit_vectors wrap"),
    "geotomo.inverse": (
        "Anomalies Appraisal Block BodyTimes CurveData DataTerm DifferentialTimes Dispersion "
        "Estimate Events Field Fit Folds GridProblem Limit LinearProblem LinearSystem "
        "LinearTerm Linearisation LinkedEvents MapCalibration MapInversion MapSolution "
        "Measurements ModelSpace MultilevelBlock NoiseModel Offsets Posterior Prior Solution "
        "Start Stepping Surface Tuning Weights appraise at_cells check_exact_errors curve_data "
        "dense_covariance estimate invert_periods lsqr measurements_by_period noise_scale "
        "normal_matrix offsets_between period_correlation posterior read_start "
        "regularisation_option regulariser resolution_length solve surface_of"
    ),
    "geotomo.io": (
        "Source export open open_checkpoint read reader save to_csv to_sac write_differences "
        "write_events"
    ),
    "geotomo.location": (
        "Location Noise Picks Surface compare_models event_status first_locations locate "
        "located_arrivals normal_matrices refine"
    ),
    "geotomo.limits": ("check_memory"),
    "geotomo.methods": ("invert method"),
    "geotomo.parallel": ("run_all"),
    "geotomo.plot": (
        "anisotropy azimuthal_residuals cleaned convergence coverage dispersion ellipses "
        "fast_axes fit ftan map maps paths_per_period posterior profile rays record_section "
        "recovery relocation residuals resolution section sensitivity side_by_side "
        "station_terms sweep traces tradeoff"
    ),
    "geotomo.progress": ("progress"),
    "geotomo.resolution": ("bootstrap cross_validate leakage split sweep"),
    "geotomo.schema": (
        "CellStatus EventStatus Kind Links MeasurementStatus PickStatus RelocationStatus "
        "Variable arcs_of brocher_vp difference events fields fingerprint for_each_wave grid_of "
        "kind_of lateral_mean layering magnitude merge_repeats quadratic_density quantify "
        "record register samples select stations table table_coordinates to_dataframe traces "
        "tree usual_density validate volume_dataset vs30 with_moho"
    ),
    "geotomo.synthetic": ("anisotropy checkerboard compare noise polygons simulate spikes stripes"),
    "geotomo.waveforms": ("clean correlate ftan stack two_station"),
    "geotomo.testing": ("check_jacobian check_method check_reader"),
}
INTERNAL = "__main__ _version accessor cli discovery interrupts robust studies summary"
COMMANDS = "correlate demo export ftan info invert methods plot study"
MEMBERS = {
    "geotomo.forward.BodyRays": ("arcs receiver source wave"),
    "geotomo.forward.Column": (
        "interfaces interpolation jacobian predict properties sample stretch stretching"
    ),
    "geotomo.forward.ColumnPhysics": (
        "cuts density density_table knots spherical vp_vs vp_vs_table water_density water_depth "
        "water_vp"
    ),
    "geotomo.forward.Earth": (
        "anomaly anomaly_on depth ellipsoid grid layered levels moho of profiles reference "
        "trace velocity with_anomaly"
    ),
    "geotomo.forward.Layers": ("density thickness vp_vs vs"),
    "geotomo.forward.Nodes": ("density depth vp_vs vs water_depth"),
    "geotomo.forward.Observables": ("kind love mode period"),
    "geotomo.forward.Traced": ("bottom crustal_delay gradient kernel paths time"),
    "geotomo.geometry.Arcs": (
        "angle extent length major points receiver_latitude receiver_longitude source_latitude "
        "source_longitude start tangent undefined"
    ),
    "geotomo.geometry.Grid": (
        "area centres holds latitude latitude_edges longitude longitude_edges over periodic "
        "region shape size unwrap"
    ),
    "geotomo.inverse.Anomalies": ("earth gridded jacobian ratio slowness start"),
    "geotomo.inverse.Appraisal": ("covariance doubts resolution resolved scales status std"),
    "geotomo.inverse.Block": ("coupled moved offset smooth_shapes unconstrained"),
    "geotomo.inverse.BodyTimes": (
        "anomalies at errors inverted linearise max_depth min_picks picks relocation remeasure "
        "surface weigh weights"
    ),
    "geotomo.inverse.CurveData": (
        "at_every_period cells errors fit_table is_flat observables values wavelengths"
    ),
    "geotomo.inverse.DataTerm": ("groups linear linearise noise weigh whiten"),
    "geotomo.inverse.DifferentialTimes": (
        "catalogue cluster is_later levels linearise links retrace velocities weigh"
    ),
    "geotomo.inverse.Dispersion": ("linearise"),
    "geotomo.inverse.Estimate": ("curve doubts fit strength weights"),
    "geotomo.inverse.Events": ("coupled moved offset"),
    "geotomo.inverse.Field": ("smooth_shapes"),
    "geotomo.inverse.Fit": ("converged held_out model residual roughness"),
    "geotomo.inverse.Folds": ("count held numbered of of_unit power scorings units"),
    "geotomo.inverse.GridProblem": ("fit strength_range"),
    "geotomo.inverse.Limit": ("IMPLAUSIBLE NO_CORNER STRONGEST TOO_FEW WEAKEST"),
    "geotomo.inverse.LinearProblem": ("fit strength_range"),
    "geotomo.inverse.LinearSystem": (
        "coverage fit posterior predict probed_step roughness solve squares step strength_range "
        "trials"
    ),
    "geotomo.inverse.LinearTerm": ("linear linearise"),
    "geotomo.inverse.Linearisation": ("derivatives jacobian refined residual state"),
    "geotomo.inverse.LinkedEvents": ("moved"),
    "geotomo.inverse.MapCalibration": ("problem_on sites term_matrix"),
    "geotomo.inverse.MapInversion": (
        "azimuthal_regularisation describe ellipsoid folds harmonics order problem "
        "regularisation robust seed smoothing_length solve station_terms"
    ),
    "geotomo.inverse.MapSolution": (
        "doubts fields kernel outliers residual sites summary tradeoff weights"
    ),
    "geotomo.inverse.Measurements": (
        "anomaly arcs basis bent_through distance errors_stated folds grid is_bent kernel "
        "kernel_on operator operator_on path_count period reference_velocity time velocity_type "
        "wavelength weights"
    ),
    "geotomo.inverse.ModelSpace": (
        "governed_by offsets penalty precision regulariser strength_names"
    ),
    "geotomo.inverse.MultilevelBlock": "",
    "geotomo.inverse.NoiseModel": ("adapts distance observed rescale robust stated weigh weights"),
    "geotomo.inverse.Offsets": "",
    "geotomo.inverse.Posterior": ("converged covariance resolution variance"),
    "geotomo.inverse.Prior": ("operator strength"),
    "geotomo.inverse.Solution": (
        "best_strengths converged curves doubts error_strengths iterations limits "
        "linearisations model parameters problem residuals settled strengths weights"
    ),
    "geotomo.inverse.Start": ("density depth floor interfaces is_volume sample surface vp_vs vs"),
    "geotomo.inverse.Stepping": (
        "iterations line_search progress relaxation settled solver tolerance"
    ),
    "geotomo.inverse.Surface": ("floor is_level water"),
    "geotomo.inverse.Tuning": (
        "errors folds guesses plausible ranges rule scatter seed step tolerance"
    ),
    "geotomo.inverse.Weights": ("base cost loss outlier total"),
    "geotomo.io.Source": (
        "adopt beside content data_rows fault frame is_in_memory is_text lines numbers opening "
        "other others place raw_rows readable release rename_columns renamed rows word"
    ),
    "geotomo.location.Location": (
        "design errors hypocentres in_use kernel later model_covariance pinned residual settled "
        "weights"
    ),
    "geotomo.location.Noise": ("cost guess limit measure sigma weights"),
    "geotomo.location.Picks": (
        "catalogue crustal event first free is_placed known of of_events rays receiver rows "
        "spread station time total wave weight"
    ),
    "geotomo.location.Surface": ("depth"),
    "geotomo.schema.CellStatus": (
        "IMPLAUSIBLE MODE_LOST NOT_CONVERGED NO_DATA POOR_FIT SOLVED TOO_SHALLOW"
    ),
    "geotomo.schema.EventStatus": (
        "AT_SURFACE LOCATED NOT_CONVERGED POORLY_CONSTRAINED TOO_FEW_PICKS"
    ),
    "geotomo.schema.Kind": ("dims field_of fields kernel matches name needs"),
    "geotomo.schema.Links": (
        "among crustal dataset events first is_correlation of rays second station stations "
        "status time traceable usable wave weight with_origins"
    ),
    "geotomo.schema.MeasurementStatus": (
        "BRANCH_UNRESOLVED DEAD_CHANNEL LOW_SNR NO_RECORD OFF_RIDGE OUTSIDE_BAND PICKED "
        "RECORD_TOO_SHORT TOO_FEW_WAVELENGTHS"
    ),
    "geotomo.schema.PickStatus": (
        "DOWNWEIGHTED DUPLICATE EVENT_NOT_USED LATER_ARRIVAL MISSING REJECTED UNKNOWN_STATION "
        "USED ZERO_LENGTH ZERO_WEIGHT"
    ),
    "geotomo.schema.RelocationStatus": (
        "ABSOLUTE_ONLY AT_SURFACE NOT_CONVERGED POORLY_CONSTRAINED RELOCATED UNLINKED"
    ),
    "geotomo.schema.Variable": (
        "any_units attrs choices dims dtype flags long_name outside plugin standard_name table "
        "units valid"
    ),
}
ACCESSORS = {
    TomoAccessor: (
        "bootstrap clean compare compare_models correlate cross_validate difference differences "
        "dispersion ellipticity events export fields ftan invert kernel kernel_array "
        "lateral_mean leakage locate matrix plot predict quantify ray_paths samples save select "
        "sensitivity simulate split stack stations sweep table times_from to_csv to_dataframe "
        "to_sac traces tree two_station validate vs30 with_moho write_differences write_events"
    ),
    PlotAccessor: (
        "anisotropy azimuthal_residuals cleaned convergence coverage dispersion ellipses "
        "fast_axes fit ftan map maps paths_per_period posterior profile rays record_section "
        "recovery relocation residuals resolution section sensitivity station_terms sweep "
        "traces tradeoff"
    ),
}
METHOD_OPTIONS = {
    "geotomo_depth.invert": (
        "bedrock correlation density depths error flatten interfaces lateral_smoothing min_rays "
        "moho smoothing spread start topography vp vp_vs water_depth"
    ),
    "geotomo_double_difference.invert": (
        "centroid ellipsoid iterations min_links seed start topography uncertainty velocity_error"
    ),
    "geotomo_lotos.invert": (
        "basis blasts checkpoint coverage damping ellipsoid grid iterations max_depth "
        "max_residual min_picks multilevel optimise_start orientations samples scheme seed "
        "shots smoothing smoothing_rule spacing start station_terms topography uncertainty "
        "update_noise vertical_smoothing vertical_spacing"
    ),
    "geotomo_lotos.minimum_1d": (
        "blasts ellipsoid iterations max_depth max_residual shots smoothing start topography"
    ),
    "geotomo_tikhonov.invert": (
        "azimuthal azimuthal_regularisation bend ellipsoid folds order regularisation robust "
        "seed smoothing_length station_terms uncertainty"
    ),
    "geotomo_transdimensional.invert": (
        "burn_in cells chains checkpoint density depth_stretch depths draws flatten "
        "low_velocity noise_a noise_b noise_correlation prior_only retrace samples seed start "
        "thin topography velocity vp vp_vs water_depth"
    ),
    "geotomo_yanovskaya.invert": (
        "alpha azimuthal folds form regularisation robust seed sigma station_terms uncertainty"
    ),
}


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names_are_these_and_documented(module):
    imported = importlib.import_module(module)
    assert sorted(imported.__all__) == PUBLIC[module].split()
    assert f".. automodule:: {module}\n" in (ROOT / "docs/api.md").read_text()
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


@pytest.mark.parametrize("accessor", ACCESSORS)
def test_the_accessors_have_these_names(accessor):
    assert without_private(vars(accessor)) == ACCESSORS[accessor].split()


def test_every_top_level_module_is_public_or_known_to_be_internal():
    found = {module.name for module in pkgutil.iter_modules(geotomo.__path__)}
    assert sorted(name for name in found if f"geotomo.{name}" not in PUBLIC) == INTERNAL.split()


def test_public_classes_have_these_members_and_document_them():
    things = {
        f"{module}.{name}": pkgutil.resolve_name(f"{module}:{name}")
        for module, names in PUBLIC.items()
        for name in names.split()
    }
    classes = {
        path: thing
        for path, thing in things.items()
        if inspect.isclass(thing) and not issubclass(thing, Exception)
    }
    assert classes.keys() == MEMBERS.keys()
    for path, owner in classes.items():
        members = without_private({*vars(owner), *inspect.get_annotations(owner)})
        assert members == MEMBERS[path].split(), path
        for name in members:
            member = getattr(owner, name, None)
            if inspect.isroutine(member) or isinstance(member, property | cached_property):
                assert member.__doc__ or name in owner.__doc__.split(), f"{path}.{name}"


@pytest.mark.parametrize("path", METHOD_OPTIONS)
def test_built_in_methods_have_these_options_and_document_them(path):
    function = pkgutil.resolve_name(path)
    options = sorted(options_of(function))
    assert options == METHOD_OPTIONS[path].split()
    assert set(options) <= set(function.__doc__.replace(",", " ").replace("`", " ").split())
    assert f".. autofunction:: {path}\n" in (ROOT / "docs/api.md").read_text()


def test_built_in_plugins_export_only_their_methods():
    exported = {
        f"{folder.name}.{name}"
        for folder in ROOT.glob("plugins/geotomo_*")
        for name in importlib.import_module(folder.name).__all__
    }
    assert exported == METHOD_OPTIONS.keys()


def test_the_commands_are_these_and_documented():
    commands = {one.callback.__name__: one.callback for one in app.registered_commands}
    assert sorted(commands) == COMMANDS.split()
    assert all(command.__doc__ for command in commands.values())


def without_private(names):
    return sorted(name for name in names if not name.startswith("_"))
