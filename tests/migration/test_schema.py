from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import text

from models.errors import Unavailable
from models.migrations import known_revisions
from models.tables import Base
from tasks.core.migrate import migrate, require_migrated
from tests.harness import Site

# All that PostgreSQL itself says of the tables, in its own spelling.
SCHEMA = """
    WITH ours AS (
        SELECT oid, relname, reloptions FROM pg_class
        WHERE relnamespace = 'public'::regnamespace AND relkind = 'r'
            AND relname <> 'alembic_version')
    SELECT concat_ws(' ', relname, reloptions) FROM ours
    UNION SELECT concat_ws(' ', table_name, column_name, udt_name, is_nullable, column_default,
        collation_name, identity_generation)
    FROM information_schema.columns JOIN ours ON relname = table_name AND table_schema = 'public'
    UNION SELECT concat_ws(' ', relname, conname, pg_get_constraintdef(c.oid))
    FROM pg_constraint c JOIN ours ON ours.oid = conrelid WHERE contype <> 't'
    UNION SELECT pg_get_indexdef(indexrelid) FROM pg_index JOIN ours ON oid = indrelid
"""


@pytest.fixture
def empty(servers, tmp_path):
    with closing(Site(servers, tmp_path, template="template0")) as site:
        yield site


def test_the_models_and_the_migrations_agree(site, empty):
    Base.metadata.create_all(empty.runtime.engine)
    migrated = set(site.sql(SCHEMA))
    assert len(migrated) > 100
    assert set(empty.sql(SCHEMA)) == migrated


def test_migrating_is_safe_twice_and_at_once(empty):
    with pytest.raises(Unavailable, match="fundsweep migrate"):
        require_migrated(empty.runtime.engine)
    with ThreadPoolExecutor(3) as pool:
        replies = list(pool.map(lambda _: empty.cli("migrate", "--json"), range(3)))
    latest = known_revisions()[-1]
    assert {reply["revision"] for reply in replies} == {latest}
    assert migrate(empty.runtime.engine) == (latest, latest)


def test_this_release_keeps_running_on_a_later_schema(site):
    with site.runtime.engine.connect() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert migrate(site.runtime.engine) == ("9999", "9999")
    assert site.cli("verify", "--json")["success"]
