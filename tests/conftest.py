import gc
from contextlib import closing
from unittest.mock import patch

import pytest
import structlog
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

pytest.register_assert_rewrite("tests.harness", "tests.tenant.mirrors")

from tests.harness import Site, started_servers  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# It would mix in the constants of whichever of our modules are loaded, so that a test's inputs
# depended on the tests before it. It has no setting for that.
patch.object(providers, "is_local_module_file", lambda _: False).start()
# Left alone, structlog takes seconds to draw a traceback with all its variables.
structlog.configure([structlog.processors.format_exc_info, structlog.processors.KeyValueRenderer()])


def pytest_collection_finish():
    gc.freeze()  # what is loaded by now is never garbage


@pytest.fixture(scope="session")
def servers():
    """One PostgreSQL and one Valkey per test process. A test may stop them: `site` revives."""
    with started_servers() as store:
        yield store


@pytest.fixture
def site(servers, tmp_path):
    with closing(Site(servers, tmp_path)) as fresh:
        yield fresh
