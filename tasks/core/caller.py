"""Who is asking, and the SQL that keeps them inside their entity and orgs."""

from dataclasses import dataclass

from models.text import checked_text


@dataclass(frozen=True)
class Caller:
    actor: str  # recorded on every process and transaction
    entity: str | None = None  # None is every entity, which only the command line has
    orgs: tuple[str, ...] | None = None  # None is the whole entity
    client_id: str | None = None
    track_id: str | None = None
    idempotency_key: str | None = None

    @property
    def scope(self) -> dict[str, object]:
        """The values for `in_scope` and `PROCESS_IN_SCOPE`."""
        return {"entity": self.entity, "orgs": None if self.orgs is None else list(self.orgs)}


def in_scope(alias: str) -> str:
    """A condition on a prepaid balance or a fund profile."""
    return (
        f"(CAST(:entity AS text) IS NULL OR {alias}.entity = :entity)"
        f" AND (CAST(:orgs AS text[]) IS NULL OR {alias}.org = ANY(CAST(:orgs AS text[])))"
    )


# A condition on `prepaid_balance b`: in scope, and of the account if its ID or number is given.
ACCOUNT_IN_SCOPE = (
    f"{in_scope('b')} AND (CAST(:account_id AS text) IS NULL OR b.account_id = :account_id"
    " OR b.account_number = :account_id)"
)


def checked_account(account_id: str | None) -> str | None:
    return None if account_id is None else checked_text("Account ID", account_id)


def work_in_scope(alias: str) -> str:
    """A condition on a process or an import: the caller may see every fund that it could reach."""
    return (
        f"(CAST(:entity AS text) IS NULL OR {alias}.entity = :entity)"
        f" AND (CAST(:orgs AS text[]) IS NULL OR {alias}.orgs <@ CAST(:orgs AS text[]))"
    )


PROCESS_IN_SCOPE = work_in_scope("p")

# The entity to record for a caller. The command line speaks for every entity. While only one has
# funds, its work belongs to that one, so that the entity's API clients and console can see it.
RECORDED_ENTITY = """coalesce(:entity, (
    SELECT min(id) FROM entity e
    WHERE (SELECT true FROM prepaid_balance WHERE entity = e.id AND id IS NOT NULL
        ORDER BY org LIMIT 1)
    HAVING count(*) = 1))"""
