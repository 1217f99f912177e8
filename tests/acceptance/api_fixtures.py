"""One real server and worker for a whole module, whose tests each work in their own entity.

A module that uses these must not use `site` too: the two would share a broker.
"""

from contextlib import closing

import pytest

from tests.acceptance.api_client import Api
from tests.harness import Site


@pytest.fixture(scope="module")
def api_server(servers, tmp_path_factory):
    with closing(Site(servers, tmp_path_factory.mktemp("api"))) as site:
        site.start("worker", "--concurrency", 2)
        server = site.start_api()
        server.site = site
        yield server
        site.assert_sound()
        assert "Traceback" not in server.log.read_text()


@pytest.fixture
def api(api_server):
    client = Api(api_server.site, api_server.url)
    with closing(client.http):
        yield client
