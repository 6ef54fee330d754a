import os
import socket
from pathlib import Path

import fsspec
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests import builders, servers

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


def pytest_configure(config):
    """Point every cloud client at a port that is ours and deaf, until a test starts a server."""
    deaf = socket.socket()
    deaf.bind(("127.0.0.1", 0))
    config.add_cleanup(deaf.close)
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_", "GOOGLE_"))]:
        del os.environ[name]
    os.environ.update(servers.environment(f"http://127.0.0.1:{deaf.getsockname()[1]}"))
    fsspec.config.conf.clear()
    fsspec.config.set_conf_env(fsspec.config.conf)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.real_data)


@pytest.fixture(scope="session")
def _s3_server():
    with servers.serving(servers.s3_application()) as server:
        yield server


@pytest.fixture
def s3(_s3_server):
    """An S3 server with an empty bucket of this test's own."""
    return servers.Bucket(_s3_server)


@pytest.fixture
def web(tmp_path):
    """A read-only HTTP server of `tmp_path`."""
    with servers.serving(servers.file_application(tmp_path)) as server:
        yield server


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
