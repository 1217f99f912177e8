"""The breakage report, the roll-forward and the journal."""

from contextlib import closing
from datetime import date
from typing import Annotated, Literal

import typer
from typer import Option

from models.errors import Invalid
from models.period import checked_period
from tasks.books.closes import closed_days, closed_through
from tasks.books.journal import DEFAULT_ACCOUNTS
from tasks.books.report import Only
from tasks.core.caller import Caller
from worker import statements
from worker.cli import books
from worker.cli import options as opt
from worker.cli.terminal import note
from worker.files.journal_layouts import LAYOUTS, XERO_TAX_RATE
from worker.session import Session

_Account = Annotated[str | None, Option(metavar="ID", help="Only this account, by ID.")]
_Product = Annotated[str | None, Option(metavar="NAME", help="Only this product.")]

commands = typer.Typer()


@commands.command()
def report(
    first: books.First = None,
    last: books.Last = None,
    file: opt.OutputFile = None,
    by: Annotated[
        Literal["month", "day", "account", "product", "fund"], Option(help="Group by.")
    ] = "month",
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
    month: books.Month = None,
    account: _Account = None,
    product: _Product = None,
    currency: books.Currency = None,
) -> None:
    """Show breakage per currency, net of reversals. A FILE of - gives CSV."""
    days, caller = checked_period(first, last, month, "--"), opt.caller(entity, orgs)
    only = Only(account, product, currency)
    with opt.session() as session:
        opt.warn_if_no_fund(session, caller, account)
        statement = statements.breakage_statement(session.runtime, caller, *days, by, only)
        with closing(statement.rows) as rows:
            if not books.put_out(statement, file, as_json):
                books.show_report(rows, by)


@commands.command()
def rollforward(
    first: books.First = None,
    last: books.Last = None,
    month: books.Month = None,
    file: opt.OutputFile = None,
    by: Annotated[
        Literal["total", "month", "account", "product", "fund"], Option(help="Group by.")
    ] = "total",
    account: _Account = None,
    product: _Product = None,
    currency: books.Currency = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Show opening + funded - used - breakage - voided + adjusted = closing deferred revenue."""
    days, caller = checked_period(first, last, month, "--"), opt.caller(entity, orgs)
    only = Only(account, product, currency)
    with opt.session() as session:
        opt.warn_if_no_fund(session, caller, account)
        statement = statements.roll_forward_statement(session.runtime, caller, *days, by, only)
        with closing(statement.rows) as rows:
            if not books.put_out(statement, file, as_json):
                books.show_roll_forward(rows, by)
        _note_if_open(session, caller, days[1])


@commands.command()
def journal(
    first: books.First = None,
    last: books.Last = None,
    month: books.Month = None,
    file: opt.OutputFile = None,
    format: Annotated[
        Literal["csv", "netsuite", "xero", "quickbooks"] | None,
        Option(help="CSV in our layout or a general ledger's."),
    ] = None,
    currency: books.Currency = None,
    everything: Annotated[
        bool, Option("--all", help="Also funding, usage, adjustments and other voids.")
    ] = False,
    tax_rate: Annotated[
        str, Option(metavar="NAME", help="For Xero: its name for no tax in your region.")
    ] = XERO_TAX_RATE,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Give the entries for breakage and escheat: a journal per entity, month and currency."""
    days, caller = checked_period(first, last, month, "--"), opt.caller(entity, orgs)
    saved = file is not None and str(file) != "-"
    if format in LAYOUTS and file and saved and file.suffix.lower() != ".csv":
        raise Invalid(f"{file} must end in .csv, which is what {format} imports.")
    if format in LAYOUTS and as_json and not saved:
        raise Invalid(f"The layout {format} is CSV. Name a file for it, or leave out --json.")
    layout = "" if format is None or (format == "csv" and saved) else format
    with opt.session() as session:
        opt.warn_if_no_fund(session, caller)
        statement = statements.journal_statement(
            session.runtime,
            caller,
            *days,
            currency=currency,
            everything=everything,
            tax_rate=tax_rate,
        )
        if not books.put_out(statement, file, as_json, layout):
            books.show_journal(list(statement.rows))
        _note_if_open(session, caller, days[1])
        if format in LAYOUTS and not session.runtime.accounts:
            note(
                f"The accounts have their default names, such as {DEFAULT_ACCOUNTS['deferred']}. "
                "Set yours as in FUNDSWEEP_ACCOUNTS=deferred=2400,breakage=4900."
            )


def _note_if_open(session: Session, caller: Caller, last: date) -> None:
    closed = closed_through(closed_days(session.runtime, caller))
    if warning := statements.open_warning(closed, last):
        note(warning)
