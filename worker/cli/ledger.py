"""Commands that look into the ledger."""

from decimal import Decimal
from typing import Annotated, Any

import typer
from typer import Argument

from tasks.ledger.query import fund_with_transactions
from tasks.ledger.verify import verify
from worker.cli import options as opt
from worker.cli.exits import FAULT_FOUND
from worker.cli.show import show_checks
from worker.cli.terminal import print_json, print_table, say

commands = typer.Typer()

_FUND_LINES = {
    "Account": "accountId",
    "Entity": "entityId",
    "Org": "organizationId",
    "Prepaid balance": "prepaidBalanceId",
    "Product": "productName",
    "Start date": "startDate",
    "End date (exclusive)": "endDate",
    "Priority": "priority",
    "Source type": "fundSourceType",
    "Unit": "uom",
    "Funded": "fundedBalance",
    "Balance": "balance",
    "Expired": "expired",
    "Currency": "currency",
    "Funding price": "fundingPrice",
    "Consumption amount": "consumptionAmount",
    "On hold": "holdReason",
    "Held by": "heldBy",
    "Held since": "heldDate",
}
_TRANSACTION_COLUMNS = {
    "Date": "transactionDate",
    "Type": "prepaidBalanceTransactionType",
    "Quantity": "amount",
    "Prepaid balance": "balance",
    "Recognised": "recognizedAmount",
    "Process": "processId",
    "By": "createdById",
}


@commands.command()
def fund(
    fund_id: Annotated[str, Argument(metavar="ID", help="A fund ID.")],
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Show a fund with its transactions, the latest 1,000 at most."""
    with opt.session() as session:
        found = fund_with_transactions(session.runtime, opt.caller(entity, orgs), fund_id)
    if as_json:
        print_json({"success": True} | found)
    else:
        _show_fund(found)


@commands.command("verify")
def _verify(as_json: opt.Json = False) -> None:
    """Check the ledger's invariants against the stored rows."""
    with opt.session() as session:
        checks = verify(session.runtime)
    sound = not any(check.faults for check in checks)
    if as_json:
        print_json({"success": sound, "checks": checks})
    else:
        show_checks(checks)
    if not sound:
        raise typer.Exit(FAULT_FOUND)


def _show_fund(found: dict[str, Any]) -> None:
    say(f"Fund {found['id']}", "bold")
    lines = [(label, found[name]) for label, name in _FUND_LINES.items() if found[name] is not None]
    # As text, or the table would align every line to the right.
    print_table(
        ("", ""),
        ((label, f"{Decimal(v):,f}" if isinstance(v, int | Decimal) else v) for label, v in lines),
    )
    say()
    rows = [
        [each[name] for name in _TRANSACTION_COLUMNS.values()] for each in found["transactions"]
    ]
    print_table(list(_TRANSACTION_COLUMNS), rows)
    if len(rows) < found["transactionCount"]:
        say(f"The latest {len(rows):,} of {found['transactionCount']:,} transactions are shown.")
