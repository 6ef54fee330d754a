import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests import builders

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("GEOTOMO_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GEOTOMO_DATA does not point at the real data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def picks():
    """Synthetic picks at two periods, a tenth of them missing."""
    return builders.noisy_picks()


@pytest.fixture(scope="session")
def model(picks):
    return picks.tomo.invert(spacing=0.5)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a module of source text discoverable as an installed distribution."""

    def install(module, source, entry_points):
        (tmp_path / f"{module}.py").write_text(source)
        metadata = tmp_path / f"{module}-1.0.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (metadata / "entry_points.txt").write_text(entry_points)
        monkeypatch.syspath_prepend(tmp_path)

    return install
