import pytest

pytest.register_assert_rewrite("tests.tenant.mirrors")

from tests.tenant.mirrors import mirrored  # noqa: E402


@pytest.fixture
def mirror(site):
    """Connected, with writes on, and not yet synced."""
    with mirrored(site) as connected:
        yield connected


@pytest.fixture
def tenant(mirror):
    return mirror.tenant
