"""Templates, and how they write addresses, figures and times."""

import re
from datetime import date, datetime, timedelta
from decimal import Decimal
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from starlette.responses import HTMLResponse

from models.dates import duration_text
from models.money import in_currency, plain
from models.outcome import OVERRIDABLE_CODES
from models.period import month_end
from models.text import MAX_ID_CHARS, MAX_REASON_CHARS, count_of
from tasks.actions.expiry_preview import CAUSES
from tasks.actions.previews import LEFT_OUT_CODES
from tasks.tenant.state import NO_UNDO
from worker.console.assets import VERSION
from worker.console.wording import about, in_console
from worker.files.writing import MEDIA_TYPES

PREFIX = "/console"

_KINDS = {
    "expire": "Expiry run",
    "sweep": "Sweep",
    "deplete": "Named funds",
    "requeue": "Re-queue",
    "reverse": "Reversal",
    "void": "Void",
    "sync": "Sync",
}
_JOURNAL_FORMATS = {
    "csv": "CSV",
    "netsuite": "NetSuite",
    "xero": "Xero",
    "quickbooks": "QuickBooks",
}
_CLIENT_ACTOR = re.compile(r"(.+) \([0-9a-f-]{36}\)")


def url(path: str, /, **query: object) -> str:
    """Empty values are left out, and a list repeats its name."""
    given = urlencode({name: value for name, value in query.items() if value}, doseq=True)
    return f"{PREFIX}{path}{'?' if given else ''}{given}"


def render(template: str, status: int = 200, /, **values: object) -> HTMLResponse:
    return HTMLResponse(_TEMPLATES.get_template(template).render(values), status)


def _behind(
    period: dict[str, date], only: dict[str, str], by: str, group: str
) -> dict[str, object]:
    """The query of a report, narrowed to one of its rows."""
    query: dict[str, object] = {**period, **only}
    if by == "month":
        first = date.fromisoformat(f"{group}-01")
        query |= {"from": max(period["from"], first), "to": min(period["to"], month_end(first))}
    elif by == "day":
        query |= {"from": group, "to": group}
    elif by in ("account", "product"):
        query |= {by: group} if group else {"no_product": "yes"}
    return query


def _number(value: int | Decimal) -> str:
    return f"{plain(Decimal(value)):,f}"


def _amount(value: Decimal, currency: str) -> str:
    return f"{in_currency(value, currency):,f}"


def _moment(when: datetime | None, zone: ZoneInfo, form: str = "%Y-%m-%d %H:%M %Z") -> str:
    return "" if when is None else when.astimezone(zone).strftime(form)


def _month(day: date | str) -> str:
    """Of a day, or of `2026-01`."""
    return date.fromisoformat(f"{str(day)[:7]}-01").strftime("%B %Y")


def _size(count: int) -> str:
    return f"{count / 2**20:,.0f} MB" if count >= 10 * 2**20 else f"{-(-count // 2**10):,} kB"


def _span(seconds: float) -> str:
    """Its two largest units, such as 3h 20m."""
    parts = re.findall(r"\d+\D", duration_text(timedelta(seconds=seconds)))
    return " ".join(parts[:2]) if seconds >= 1 else "<1s"


def _pace(funds_per_second: float) -> str:
    return f"{funds_per_second:,.{0 if funds_per_second >= 10 else 2}f} funds/s"


def _actor(actor: str | None) -> str | None:
    """A client by its name, with its ID in a tooltip."""
    if client := _CLIENT_ACTOR.fullmatch(actor or ""):
        return Markup('<span title="{}">{}</span>').format(actor, client[1])
    return actor


_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(
    url=url,
    asset=lambda name: url(f"/static/{name}", v=VERSION),
    KINDS=_KINDS,
    LEFT_OUT=CAUSES,
    OVERRIDES={code: LEFT_OUT_CODES[code] for code in OVERRIDABLE_CODES},
    NO_UNDO=NO_UNDO,
    FORMATS=list(MEDIA_TYPES),
    JOURNAL_FORMATS=_JOURNAL_FORMATS,
    behind=_behind,
    MAX_ID_CHARS=MAX_ID_CHARS,
    MAX_REASON_CHARS=MAX_REASON_CHARS,
)
_TEMPLATES.filters.update(
    number=_number,
    amount=_amount,
    count_of=count_of,
    moment=_moment,
    span=_span,
    duration=duration_text,
    pace=_pace,
    actor=_actor,
    month=_month,
    size=_size,
    in_console=in_console,
    about=about,
)
