import pytest

from tests.tenant.mirrors import mirrored


@pytest.fixture
def mirror(site):
    """Connected, with writes on, and not yet synced."""
    with mirrored(site) as connected:
        yield connected


@pytest.fixture
def tenant(mirror):
    return mirror.tenant
