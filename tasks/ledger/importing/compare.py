"""Judging each staged row against the ledger, under the locks, into the table `judged`."""

from sqlalchemy import Connection, text

from models.defaults import DEFAULT_UOM
from models.errors import Invalid
from models.fund_row import RELATED_FIELDS
from models.text import quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.database import stream
from tasks.ledger.importing.summary import ImportSummary, Notes
from tasks.ledger.posting import USES_OF_FUND

# A row that leaves one of these out keeps the stored value.
FUND_TERMS = ("source_type", "billing_timing")
PROFILE_TERMS = ("priority", "charge_segment_number", "created_by", "created_at", *RELATED_FIELDS)

_CONFLICTS = {
    "ambiguous": "is in several orgs; name the org",
    "stale": "has an Updated Date before the one last imported",
    "moved": "has another account, currency, unit, kind, org or prepaid balance than is stored",
    "touched": "was depleted or drawn down here, so a file cannot change its balances or price",
    "cut_off": "would no longer be valid on a day on which it was depleted or drawn down here",
    "misfiled": "names a prepaid balance of another account, unit or currency",
}

# A stored fund keeps its prepaid balance. A new one joins the one that its row names, else its
# account's in that unit and currency, stored or named by another row, else a new one with an ID
# made from those.
_OWNER = "entity, home_org, account_id, home_uom, home_currency"
_PLACE = text(f"""
    CREATE TEMP TABLE placed ON COMMIT DROP AS
    WITH s AS NOT MATERIALIZED (
        SELECT *, coalesce(org, '') AS home_org, coalesce(currency, :currency) AS home_currency,
            coalesce(uom, CASE WHEN kind = 'currency' THEN coalesce(currency, :currency)
                ELSE '{DEFAULT_UOM}' END) AS home_uom
        FROM staged)
    SELECT s.*, stored.key AS fund_key, stored.balance_key, stored.ambiguous,
        CASE WHEN stored.key IS NULL THEN coalesce(
            s.prepaid_balance_id,
            (SELECT id FROM prepaid_balance b
                WHERE b.account_id = s.account_id AND b.entity || '' = s.entity
                    AND (b.org, b.uom, b.currency) = (home_org, home_uom, home_currency)
                ORDER BY key + 0 LIMIT 1),
            named.id,
            left(encode(sha256(convert_to(concat_ws(chr(31), {_OWNER}), 'UTF8')), 'hex'), 32)
        ) END AS home_id
    FROM s LEFT JOIN (
        SELECT {_OWNER}, min(prepaid_balance_id) AS id FROM s
        WHERE prepaid_balance_id IS NOT NULL GROUP BY {_OWNER}) named USING ({_OWNER})
    LEFT JOIN LATERAL (
        SELECT key, balance_key, count(*) OVER () > 1 AND s.org IS NULL AS ambiguous
        FROM fund_profile p WHERE p.id = s.id AND p.entity = s.entity AND {in_scope("p")}
        ORDER BY p.org = s.org DESC LIMIT 1) stored ON true
""")
_DEFAULTS_TAKEN = text("""
    SELECT bool_or(currency IS NULL), bool_or(uom IS NULL AND home_uom <> home_currency),
        bool_or(org IS NULL)
    FROM placed WHERE fund_key IS NULL
""")
_CREATE_ENTITIES = text("""
    INSERT INTO entity (id) SELECT DISTINCT entity FROM placed p
    WHERE NOT EXISTS (SELECT FROM entity WHERE id = p.entity)
""")
_CREATE_BALANCES = text("""
    INSERT INTO prepaid_balance (id, entity, org, account_id, uom, currency)
    SELECT DISTINCT ON (home_id, entity, home_org)
        home_id, entity, home_org, account_id, home_uom, home_currency
    FROM placed p WHERE fund_key IS NULL AND NOT EXISTS (
        SELECT FROM prepaid_balance b WHERE (b.id, b.entity, b.org) = (home_id, p.entity, home_org))
    ORDER BY home_id, entity, home_org, row
""")
_HOME = "(b.id, b.entity, b.org) = (s.home_id, s.entity, s.home_org)"
_LOCK_BALANCES = text(f"""
    SELECT count(*) FROM (
        SELECT FROM prepaid_balance WHERE key IN (
            SELECT balance_key FROM placed
            UNION ALL SELECT b.key FROM placed s JOIN prepaid_balance b ON {_HOME})
        ORDER BY key FOR NO KEY UPDATE) AS locked
""")


def _differs(alias: str, fields: tuple[str, ...]) -> str:
    return " OR ".join(
        f"s.{name} IS NOT NULL AND s.{name} IS DISTINCT FROM {alias}.{name}" for name in fields
    )


_FIGURES_DIFFER = "(s.funded, s.balance, s.price) <> (f.funded, f.balance, f.price)"
_DATES_DIFFER = "(s.start_date, s.end_date) <> (f.start_date, f.end_date)"

# New funds get their keys in the order of their prepaid balances, which is the order in which
# an expiry run reads them.
_JUDGE = text(f"""
    CREATE TEMP TABLE judged ON COMMIT DROP AS
    SELECT row, id, verdict, balance_key, CASE WHEN verdict = 'created'
        THEN nextval(CAST(:fund_keys AS regclass)) ELSE fund_key END AS fund_key
    FROM (
        SELECT s.row, s.id, s.fund_key, b.key AS balance_key, CASE
            WHEN (b.account_id, b.uom, b.currency) = (s.account_id, home_uom, home_currency)
            THEN 'created' ELSE 'misfiled' END AS verdict
        FROM placed s JOIN prepaid_balance b ON {_HOME}
        UNION ALL
        SELECT s.row, s.id, s.fund_key, s.balance_key, CASE
            WHEN s.ambiguous THEN 'ambiguous'
            WHEN s.updated_at < p.source_updated_at THEN 'stale'
            WHEN {_differs("b", ("account_id", "currency", "uom", "org"))}
                OR s.prepaid_balance_id <> b.id OR s.kind <> f.kind THEN 'moved'
            WHEN f.touched AND {_FIGURES_DIFFER} THEN 'touched'
            WHEN f.touched AND {_DATES_DIFFER} AND EXISTS (
                SELECT FROM {USES_OF_FUND}
                    AND NOT daterange(s.start_date, s.end_date) @> t.accounting_date) THEN 'cut_off'
            WHEN {_FIGURES_DIFFER} OR {_DATES_DIFFER} OR {_differs("f", FUND_TERMS)}
                OR {_differs("p", PROFILE_TERMS)} THEN 'updated'
            WHEN s.updated_at > coalesce(p.source_updated_at, '-infinity') THEN 'seen_again'
            ELSE 'unchanged' END
        FROM placed s JOIN fund f ON f.key = s.fund_key JOIN fund_profile p ON p.key = f.key
        JOIN prepaid_balance b ON b.key = f.balance_key
        ORDER BY balance_key, row) AS rows
""")
_COUNT = text("SELECT verdict, count(*) FROM judged GROUP BY verdict")
_IN_CONFLICT = text(
    "SELECT row, id, verdict FROM judged WHERE verdict = ANY(:verdicts) ORDER BY row"
)


def compare(connection: Connection, caller: Caller, currency: str, notes: Notes) -> ImportSummary:
    connection.execute(_PLACE, {**caller.scope, "currency": currency})
    connection.execute(
        text("ANALYZE placed (row, fund_key, balance_key, home_id, home_org, entity)")
    )
    no_currency, no_uom, no_org = connection.execute(_DEFAULTS_TAKEN).one()
    if no_org and caller.orgs is not None:
        raise Invalid("A new fund belongs to one org, and this request covers several: name one.")
    for statement in (_CREATE_ENTITIES, _CREATE_BALANCES, _LOCK_BALANCES):
        connection.execute(statement)
    fund_keys = connection.scalar(text("SELECT pg_get_serial_sequence('fund', 'key')"))
    connection.execute(_JUDGE, {"fund_keys": fund_keys})
    connection.execute(text("ANALYZE judged"))

    for row, fund_id, verdict in stream(connection, _IN_CONFLICT, {"verdicts": list(_CONFLICTS)}):
        notes.add("conflict", f"Row {row} was left out: {quoted(fund_id)} {_CONFLICTS[verdict]}.")
    counts = {row[0]: row[1] for row in connection.execute(_COUNT)}
    defaults = [("currency", currency, no_currency), ("uom", DEFAULT_UOM, no_uom)]
    return ImportSummary(
        created=counts.get("created", 0),
        updated=counts.get("updated", 0),
        unchanged=counts.get("unchanged", 0) + counts.get("seen_again", 0),
        conflicts=notes.count("conflict"),
        defaults={name: value for name, value, taken in defaults if taken},
    )
