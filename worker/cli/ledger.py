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
from worker.cli.terminal import account_text, print_json, print_table, say, short_id

commands = typer.Typer()

_FUND_LINES = {
    "Account": "accountId",
    "Subscription": "subscriptionNumber",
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
    "Voided": "voided",
    "Currency": "currency",
    "Funding price": "fundingPrice",
    "Consumption amount": "consumptionAmount",
    "Voided amount": "voidedAmount",
    "Due to roll over": "isRollover",
    "On hold": "holdReason",
    "Held by": "heldBy",
    "Held since": "heldDate",
}
_ONLY_IF_SET = ("voided", "voidedAmount", "isRollover")
_HISTORY_HEADERS = ("Date", "Type", "Quantity", "Prepaid balance", "Recognised", "Details")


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


def _show_fund(found: dict[str, Any], heading: str = "Fund") -> None:
    say(f"{heading} {found['id']}{' (withdrawn)' if found['withdrawn'] else ''}", "bold")
    values = found | {name: found[name] or None for name in _ONLY_IF_SET}
    values["accountId"] = account_text(
        found["accountId"], found["accountName"], found["accountNumber"]
    )
    lines = ((label, values[name]) for label, name in _FUND_LINES.items())
    print_table(("", ""), ((label, _text(value)) for label, value in lines if value is not None))
    say()
    rows = [_history_line(each) for each in found["transactions"]]
    print_table(_HISTORY_HEADERS, rows)
    if len(rows) < found["transactionCount"]:
        say(f"The latest {len(rows):,} of {found['transactionCount']:,} transactions are shown.")
    for earlier in found.get("withdrawnFunds", ()):
        say()
        _show_fund(earlier, "Earlier fund")


def _text(value: object) -> object:
    """Figures as text, or the table would align every line to the right."""
    if value is True:
        return "yes"
    return f"{Decimal(value):,f}" if isinstance(value, int | Decimal) else value


def _history_line(entry: dict[str, Any]) -> list[object]:
    details = []
    if entry["voidedAs"]:
        details.append(f"{entry['voidedAmount']:,f} voided as {entry['voidedAs']}")
    if entry["priceChange"] and entry["prepaidBalanceTransactionType"] != "PREPAYMENT":
        details.append(f"price {entry['priceChange']:+,f}")
    if entry["postingDate"] != entry["transactionDate"]:
        details.append(f"posted {entry['postingDate']}")
    if entry["processId"]:
        details.append(f"process {short_id(entry['processId'])}")
    if entry["importId"]:
        details.append(f"import {short_id(entry['importId'])}")
    details.append(f"by {entry['createdById']}")
    names = ("transactionDate", "prepaidBalanceTransactionType", "amount", "balance")
    return [*(entry[name] for name in names), entry["recognizedAmount"], ", ".join(details)]
