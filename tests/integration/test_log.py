import pytest
from sqlalchemy.exc import DBAPIError

from tasks.core.database import transaction
from tasks.core.log import events, record
from tests.harness import ADMIN


def test_a_reader_misses_no_entry_that_commits_after_a_later_one(site):
    def write(type):
        with transaction(site.runtime.engine) as connection:
            record(connection, ADMIN, type)

    with transaction(site.runtime.engine) as long_import:
        record(long_import, ADMIN, "slow")
        write("quick")
        [seen] = events(site.runtime, ADMIN)
    write("last")

    assert seen.type == "quick"
    assert [each.type for each in events(site.runtime, ADMIN, cursor=seen.id)] == ["slow", "last"]


@pytest.mark.parametrize("change", ["DELETE FROM event", "UPDATE event SET actor = 'another'"])
def test_the_log_is_append_only(site, change):
    with pytest.raises(DBAPIError, match="append-only"):
        site.sql(change)
