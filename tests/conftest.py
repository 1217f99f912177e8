from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.harness")

from tests.harness import Site, started_servers  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def servers():
    """One PostgreSQL and one Valkey per test process. A test may stop them: `site` revives."""
    with started_servers() as store:
        yield store


@pytest.fixture
def site(servers, tmp_path):
    with closing(Site(servers, tmp_path)) as fresh:
        yield fresh
