"""The one rendering of what a process would do, for a dry run or before a question."""

from collections.abc import Iterator

from models.text import count_of
from tasks.actions.expiry_preview import CAUSES, Preview, Share
from tasks.actions.previews import LEFT_OUT_CODES, Outlook
from worker.cli.terminal import money, print_json, say
from worker.documents import preview_document

_MAX_MONTHS = 24


def show_dry_run(preview: Preview, what: str = "to expire", *, as_json: bool) -> None:
    if as_json:
        print_json(preview_document(preview))
    else:
        say(f"{preview_text(preview, what)}\nThis was a dry run: nothing changed.")


def preview_text(preview: Preview, what: str = "to expire") -> str:
    return "\n".join(_lines(preview, what))


def _lines(preview: Preview, what: str) -> Iterator[str]:
    through = f"Through {preview.through}: " if preview.through else ""
    funds = f"{through}{count_of(preview.total, 'fund')} {what}"
    if isinstance(preview, Outlook) and preview.voided:
        yield f"{funds}: {money(preview.voided)}, none of it revenue."
    else:
        yield f"{funds}, recognising {money(preview.recognized)}."
    months = sorted(preview.months.items())
    if len(months) > _MAX_MONTHS:
        earlier, months = months[: 1 - _MAX_MONTHS], months[1 - _MAX_MONTHS :]
        yield f"  Posted before {months[0][0]}: {_share(*(share for _, share in earlier))}"
    for month, share in months:
        yield f"  Posted in {month}: {_share(share)}"
    if preview.from_closed.count:
        yield f"From a closed period, posted on the first open day: {_share(preview.from_closed)}"
    for cause, words in CAUSES.items():
        if cause in preview.left_out:
            yield f"Left out, {words}: {_share(preview.left_out[cause])}"
    if isinstance(preview, Outlook):
        for code, count in preview.others.most_common():
            if code not in LEFT_OUT_CODES:
                yield f"Would end as {code}: {count_of(count, 'fund')}"


def _share(*shares: Share) -> str:
    total = Share()
    for share in shares:
        total.count += share.count
        for currency, amount in share.value.items():
            total.add(currency, amount, 0)
    return f"{count_of(total.count, 'fund')}, {money(total.value)}"
