"""What an earlier release stored opens whole. `record_release` makes the fixtures."""

import json
import subprocess
from contextlib import closing
from decimal import Decimal

import pytest

from tasks.core.migrate import migrate
from tests.harness import Site
from tests.migration.record_release import RELEASES, shown


def cut_to(now, then):
    """`now` without the fields that later releases added."""
    if isinstance(then, dict):
        return {name: cut_to(now[name], value) for name, value in then.items()}
    if isinstance(then, list):
        return [cut_to(*pair) for pair in zip(now, then, strict=True)]
    return now


@pytest.mark.parametrize("release", ["1.0.0"])
def test_a_released_dump_migrates_shows_the_same_and_finishes_its_work(servers, tmp_path, release):
    then = json.loads((RELEASES / f"{release}.json").read_text(), parse_float=Decimal)
    with closing(Site(servers, tmp_path, template="template0")) as site:
        psql = [servers.postgres.binaries / "psql", "-Xq", "--set=ON_ERROR_STOP=1"]
        dump = f"--file={RELEASES / f'{release}.sql'}"
        subprocess.run([*psql, dump, site.given["database_url"]], check=True)

        migrate(site.runtime.engine)

        site.assert_sound()
        assert cut_to(shown(site), then) == then
        site.drain()
        assert site.process(then["processes"][0]["processId"]).recognized == {"USD": Decimal("7.5")}
        site.assert_sound()
