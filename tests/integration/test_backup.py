import gzip
import io
import stat
import subprocess
from decimal import Decimal

import psycopg
import pytest

from models.errors import Invalid
from models.tables import Base
from tasks.access.clients import create_client
from tasks.core.heartbeat import beat
from tasks.ledger.backup.archive import Reader
from tasks.ledger.backup.restore import restore
from tasks.ledger.backup.take import take_backup
from tests.harness import ADMIN, Site, clean_environment, fund, run_command, wait_until
from tests.migration.record_release import RELEASES
from tests.migration.test_schema import SCHEMA

RULES = """
    SELECT concat_ws(' ', pg_get_triggerdef(oid), tgenabled) FROM pg_trigger WHERE NOT tgisinternal
    UNION SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = 'public'::regnamespace
    UNION SELECT concat_ws(' ', viewname, definition) FROM pg_views WHERE schemaname = 'public'
"""
AWKWARD = 'a "b" \\. \\N 円'


@pytest.fixture
def other(servers, tmp_path):
    """Makes another site, with nothing in its database unless a template is named."""
    made = []

    def make(template="template0", store=servers):
        made.append(Site(store, tmp_path, template=template))
        return made[-1]

    yield make
    for each in made:
        each.close()


def stocked(site):
    site.load(fund("A"), fund("B", price="33.33"), fund(AWKWARD))
    create_client(site.runtime, "job")
    site.deplete("A", "nobody", quantity=10)
    site.cli("hold", AWKWARD, "--reason", AWKWARD)
    site.sql("UPDATE entity SET closed_through = '2026-01-31'")
    return site.submit("B")


def rows(site):
    """But for the log's entry about a restore."""
    tables = sorted(Base.metadata.tables.keys() - {"heartbeat"})
    found = {name: site.sql(f"SELECT t::text FROM {name} t ORDER BY 1") for name in tables}
    return found | {"event": [row for row in found["event"] if "ledger.restored" not in row[0]]}


def backup_of(site):
    take_backup(site.runtime.engine, file := io.BytesIO(), {})
    return file.getvalue()


@pytest.mark.parametrize("template", ["template0", "template1"])
def test_a_restored_ledger_is_the_same_but_switched_off_and_its_work_goes_on(site, other, template):
    unfinished = stocked(site)
    expected = rows(site)
    site.sql("UPDATE entity SET next_sweep_at = now(), tenant_writes = true")
    assert site.cli("backup", "ledger.gz", "--json")["rowCounts"]["fund"] == 3
    assert stat.S_IMODE((site.folder / "ledger.gz").stat().st_mode) == 0o600
    copy = other(template)
    copy.configure(timezone="Asia/Tokyo")

    said = copy.cli("restore", "ledger.gz")

    assert "Restored 3 funds" in said.stdout
    assert "FUNDSWEEP_TIMEZONE was 'UTC'" in said.stderr
    assert rows(copy) == expected
    for query in (SCHEMA, RULES):
        assert set(copy.sql(query)) == set(site.sql(query))
    numbers = "SELECT sequencename, last_value FROM pg_sequences WHERE sequencename !~ '^event'"
    assert set(copy.sql(numbers)) == set(site.sql(numbers))
    copy.drain()
    assert copy.process(unfinished).recognized == {"USD": Decimal("33.33")}
    copy.load(fund("C"))
    copy.assert_sound()


def test_a_backup_is_one_moment_though_work_commits_while_it_is_taken(site, other):
    unfinished = stocked(site)
    expected = rows(site)

    class Busy(io.BytesIO):
        def write(self, data):
            site.drain()
            return super().write(data)

    take_backup(site.runtime.engine, file := Busy(), {})
    assert site.process(unfinished).finished
    restore((copy := other()).runtime, ADMIN, Reader(io.BytesIO(file.getvalue())))
    assert rows(copy) == expected


def test_a_backup_that_fails_leaves_the_earlier_one(site):
    (earlier := site.folder / "ledger.gz").write_text("earlier")
    with psycopg.connect(site.given["database_url"]) as blocker:
        blocker.execute("LOCK result")
        command = site.start("backup", earlier)
        stop = "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE NOT granted"
        wait_until(lambda: site.sql(stop))
        assert command.wait(60) == 3
    assert (earlier.read_text(), list(site.folder.glob(".fundsweep*"))) == ("earlier", [])


def test_a_cut_off_or_damaged_file_restores_nothing(site, other):
    stocked(site)
    whole, copy = backup_of(site), other("template1")
    plain, before = gzip.decompress(whole), rows(copy)
    spoilt = [whole[:size] for size in (0, 20, len(whole) // 2, len(whole) - 9, len(whole) - 1)]
    spoilt += [whole[:-8] + bytes(8), whole + b"x", plain, gzip.compress(plain[:-2])]
    spoilt += [gzip.compress(plain.replace(b"33.33", b"3x.33"))]
    for content in spoilt:
        with pytest.raises(Invalid, match="cut off"):
            restore(copy.runtime, ADMIN, Reader(io.BytesIO(content)))
    assert rows(copy) == before

    (site.folder / "half").write_bytes(whole[:-20])
    assert "cut off" in (empty := other()).cli("restore", "half", status=2).stderr
    assert empty.sql(SCHEMA) == []
    assert "cannot be read" in empty.cli("restore", "missing", status=2).stderr
    assert "no ledger" in empty.cli("backup", "nothing", status=2).stderr


def test_a_restore_refuses_a_ledger_in_use_a_live_worker_and_a_later_release(site, other):
    site.load(fund("A"))
    site.cli("backup", "ledger.gz")
    assert "empty database" in site.cli("restore", "ledger.gz", status=2).stderr
    with (copy := other("template1")).runtime.engine.connect() as connection:
        beat(connection, "worker")
    assert "worker is alive" in copy.cli("restore", "ledger.gz", status=2).stderr

    plain, revision = gzip.decompress(backup_of(site)), site.scalar("TABLE alembic_version")
    later = plain.replace(f'"{revision}"'.encode(), b'"9999"')
    (site.folder / "later").write_bytes(gzip.compress(later))
    assert "later release" in copy.cli("restore", "later", status=2).stderr
    site.sql("UPDATE alembic_version SET version_num = '9999'")
    assert "later release" in site.cli("backup", "ledger.gz", status=2).stderr


def test_a_restore_says_when_the_ledger_was_unsound(site, other):
    site.load(fund("A"))
    site.sql("UPDATE fund SET balance = 99")
    site.cli("backup", "ledger.gz")
    assert other().cli("restore", "ledger.gz", "--json", status=1)["success"] is False


@pytest.mark.parametrize("template", ["template0", "template1"])
def test_a_ledger_of_1_0_0_is_backed_up_as_it_is_and_migrated_by_the_restore(other, template):
    old, copy = other(), other(template)
    psql = [old.store.postgres.binaries / "psql", "-Xq", "--set=ON_ERROR_STOP=1"]
    subprocess.run(
        [*psql, f"--file={RELEASES / '1.0.0.sql'}", old.given["database_url"]], check=True
    )

    assert old.cli("backup", "ledger.gz", "--json")["revision"] == "0002"
    assert old.scalar("TABLE alembic_version") == "0002"
    copy.cli("restore", "ledger.gz")

    old.cli("migrate")
    old.cli("schedule", "off")
    for table in ("fund", "fund_transaction", "result", "process", "batch"):
        assert rows(copy)[table] == rows(old)[table] != []
    assert copy.scalar("SELECT count(next_sweep_at) FROM entity") == 0


def test_a_ledger_moves_to_the_embedded_store_and_back_to_a_plain_role(site, other, tmp_path):
    """With TEST_POSTGRES_BIN, that is between two versions of PostgreSQL, in both directions."""
    unfinished = stocked(site)
    site.cli("backup", "first")
    for command in (["restore", "first"], ["backup", "second"]):
        run_command(command, clean_environment(home=tmp_path / "home"), tmp_path)
    copy = other()
    role = f"owner_of_{copy.database}"
    copy.sql(f"CREATE ROLE {role} LOGIN; ALTER DATABASE {copy.database} OWNER TO {role}")
    copy.configure(database_url=copy.given["database_url"].replace("fundsweep@", f"{role}@"))

    copy.cli("restore", "second")

    assert rows(copy) == rows(site)
    copy.drain()
    assert copy.process(unfinished).success == 1
    copy.assert_sound()
