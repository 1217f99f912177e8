"""Finding each new fund its prepaid balance, without writing to the ledger.

The view `entering` has the rows that make a fund, and the table `homes` where they go.
"""

from sqlalchemy import Connection, text

from models.defaults import DEFAULT_UOM
from models.errors import Invalid
from tasks.core.caller import Caller
from tasks.ledger.importing.compare import FUND_TERMS, PROFILE_TERMS, keep_dismissals

# The account comes first, since a sort is quickest when its first column tells rows apart.
OWNER = "account_id, entity, home_org, home_uom, home_currency"

# A fund that is entered anew keeps whatever its row leaves open.
_INHERIT = text(f"""
    UPDATE staged s SET org = coalesce(s.org, b.org), currency = coalesce(s.currency, b.currency),
        kind = coalesce(s.kind, f.kind),
        uom = coalesce(s.uom, CASE WHEN coalesce(s.kind, f.kind) = f.kind AND b.uom <> b.currency
            THEN b.uom END),
        prepaid_balance_id = coalesce(s.prepaid_balance_id, CASE
            WHEN (s.account_id, coalesce(s.uom, b.uom), coalesce(s.currency, b.currency),
                coalesce(s.kind, f.kind)) = (b.account_id, b.uom, b.currency, f.kind)
            THEN b.id END),
        {", ".join(f"{name} = coalesce(s.{name}, f.{name})" for name in FUND_TERMS)},
        {", ".join(f"{name} = coalesce(s.{name}, p.{name})" for name in PROFILE_TERMS)}
    FROM judged j JOIN fund f ON f.key = j.fund_key JOIN fund_profile p ON p.key = f.key
    JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE j.verdict = 'replaced' AND j.row = s.row
""")
# A view takes no parameters. The currency is one of ISO 4217's codes.
_ENTERING = f"""
    CREATE OR REPLACE TEMP VIEW entering AS
    SELECT *, coalesce(org, '') AS home_org, coalesce(currency, '{{currency}}') AS home_currency,
        coalesce(uom, CASE WHEN kind = 'currency' THEN coalesce(currency, '{{currency}}')
            ELSE '{DEFAULT_UOM}' END) AS home_uom,
        coalesce(prepaid_balance_id, '') AS named
    FROM staged s WHERE NOT EXISTS (SELECT FROM judged WHERE row = s.row AND verdict <> 'replaced')
"""
# A prepaid balance that loses its last fund is withdrawn with it, which frees its ID too.
_FIND_EMPTIED = text("""
    CREATE TEMP TABLE emptied ON COMMIT DROP AS
    SELECT balance_key FROM judged WHERE verdict = 'replaced'
    EXCEPT SELECT balance_key FROM fund_profile p
    WHERE balance_key IN (SELECT balance_key FROM judged WHERE verdict = 'replaced')
        AND id IS NOT NULL
        AND NOT EXISTS (SELECT FROM judged WHERE fund_key = p.key AND verdict = 'replaced')
""")
# A fund joins the prepaid balance that its row names; else its account's in that unit and currency,
# stored or named by another row; else a new one, with an ID made from those.
_FIND_HOMES = text(f"""
    CREATE TEMP TABLE homes ON COMMIT DROP AS
    WITH stored AS NOT MATERIALIZED (
        SELECT * FROM prepaid_balance b
        WHERE id IS NOT NULL AND NOT EXISTS (SELECT FROM emptied WHERE balance_key = b.key)
    ), wanted AS (
        SELECT {OWNER}, named, min(row) AS row, count(*) AS funds, sum(funded) AS funded,
            sum(balance) AS balance, bool_or(currency IS NULL) AS no_currency,
            bool_or(uom IS NULL AND home_uom <> home_currency) AS no_uom,
            bool_or(org IS NULL) AS no_org
        FROM entering GROUP BY {OWNER}, named
    ), identified AS (
        SELECT w.*, coalesce(
            nullif(named, ''), first.id, min(nullif(named, '')) OVER (PARTITION BY {OWNER}),
            left(encode(sha256(convert_to(
                concat_ws(chr(31), entity, home_org, account_id, home_uom, home_currency), 'UTF8')),
                'hex'), 32)) AS id
        FROM wanted w LEFT JOIN (
            SELECT DISTINCT ON ({OWNER}) {OWNER}, id FROM (
                SELECT key, id, entity, org AS home_org, account_id, uom AS home_uom,
                    currency AS home_currency
                FROM stored WHERE account_id IN (SELECT account_id FROM wanted)) AS of_accounts
            ORDER BY {OWNER}, key) AS first USING ({OWNER}))
    SELECT i.*, b.key AS stored_key,
        coalesce(b.account_id, first_value(i.account_id) OVER same) AS its_account,
        coalesce(b.uom, first_value(home_uom) OVER same) AS its_uom,
        coalesce(b.currency, first_value(home_currency) OVER same) AS its_currency
    FROM identified i LEFT JOIN stored b ON (b.id, b.entity, b.org) = (i.id, i.entity, i.home_org)
    WINDOW same AS (PARTITION BY i.id, i.entity, i.home_org ORDER BY i.row)
""")
_UNFIT = "(account_id, home_uom, home_currency) <> (its_account, its_uom, its_currency)"
_ANY_UNFIT = text(f"SELECT EXISTS (SELECT FROM homes WHERE {_UNFIT})")
_LEAVE_OUT_UNFIT = text(f"""
    WITH unfit AS (
        SELECT e.row, e.id, entity, home_org, e.updated_at, format(
            '%L is of account %L, in %s and %s; the row has %L, %s and %s', h.id, its_account,
            its_uom, its_currency, account_id, home_uom, home_currency) AS detail
        FROM entering e JOIN homes h USING ({OWNER}, named) WHERE {_UNFIT}
    ), stored AS (
        UPDATE judged j SET verdict = 'misfiled', detail = u.detail
        FROM unfit u WHERE j.row = u.row)
    INSERT INTO judged (row, id, entity, org, updated_at, verdict, detail, dismissed, has_balance)
    SELECT row, id, entity, home_org, updated_at, 'misfiled', detail, false, false FROM unfit u
    WHERE NOT EXISTS (SELECT FROM judged WHERE row = u.row)
""")
_TAKEN = text("""
    SELECT coalesce(sum(funds), 0), bool_or(no_currency), bool_or(no_uom), bool_or(no_org)
    FROM homes
""")


def place(connection: Connection, caller: Caller, currency: str) -> tuple[int, dict[str, str]]:
    """Return how many funds enter, and the defaults that any of them takes."""
    connection.execute(_INHERIT)
    connection.execute(text(_ENTERING.format(currency=currency)))
    while True:
        for statement in (_FIND_EMPTIED, _FIND_HOMES):
            connection.execute(statement)
        if not connection.scalar(_ANY_UNFIT):
            break
        # A fund that stays where it is keeps its prepaid balance in being, so look again.
        connection.execute(_LEAVE_OUT_UNFIT)
        keep_dismissals(connection)
        connection.execute(text("DROP TABLE emptied, homes"))
    count, no_currency, no_uom, no_org = connection.execute(_TAKEN).one()
    if no_org and caller.orgs is not None:
        raise Invalid("A new fund belongs to one org, and this request covers several: name one.")
    defaults = [("currency", currency, no_currency), ("uom", DEFAULT_UOM, no_uom)]
    return int(count), {name: value for name, value, taken in defaults if taken}
