"""What an import is asked to do, what it did, and its warnings in bounded number."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import date

MAX_LISTED = 20
MAX_LISTED_INVALID = 1_000

_TOPICS = {
    "invalid": "invalid rows",
    "conflict": "rows in conflict",
    "deleted": "stored funds that are marked as deleted",
    "overdrawn": "rows with a negative balance",
    "consumption": "rows whose Consumption Amount differs from ours",
    "price": "rows whose Funding Price is finer than their currency's rounding",
    "unfunded": "rows with a price and no Funded Balance",
    "expired": "rows whose expired quantity counts as used",
    "echoed": "expired funds that now have no balance in the source",
    "unvoided": "funds whose void is taken back",
    "unexpired": "funds whose breakage or void becomes usage",
    "rollover": "expired funds that were due to roll over",
}


@dataclass(frozen=True)
class ImportOptions:
    currency: str | None = None  # for rows that have none
    org: str | None = None  # for every row; empty is no org
    skip_invalid: bool = False
    dry_run: bool = False
    correct: bool = False  # apply the rows that a depletion, a void or a move stands against
    complete: bool = False  # the rows are all that the source has
    as_of: date | None = None  # of the usage and changes; else each fund's start
    replace: Sequence[str] = ()  # IDs of funds to withdraw and enter anew, whatever stands
    mirror: bool = False  # the rows are a tenant's, whose balances have our depletions in them


@dataclass
class Origin:
    """Where the rows come from. It is read after the last row, so a reader may fill it in."""

    file_name: str | None = None
    sha256: str | None = None


@dataclass
class ImportSummary:
    created: int = 0
    updated: int = 0  # corrected and replaced funds included
    unchanged: int = 0
    conflicts: int = 0  # rows older than the last import included
    invalid: int = 0
    defaults: dict[str, str] = field(default_factory=dict)  # those that a new fund took
    warnings: list[str] = field(default_factory=list)
    import_id: str | None = None  # None for a dry run
    held: int = 0  # funds with a balance that it leaves in doubt
    missing: int = 0  # open funds that the file lacks
    deleted: int = 0  # rows that are marked so
    corrected: int = 0  # funds whose depletions were reversed, or that were entered anew
    dismissed: int = 0  # rows and absent funds whose conflict a person has dismissed

    @property
    def counts(self) -> dict[str, int]:
        # Not by `vars`: a summary that was decoded from JSON lacks the fields left at default.
        return {each.name: getattr(self, each.name) for each in fields(self) if each.type is int}

    @property
    def left_out(self) -> int:
        return self.conflicts + self.invalid + self.missing + self.deleted


class Notes:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._listed: dict[str, list[str]] = defaultdict(list)

    def add(self, topic: str, line: str, total: int | None = None) -> None:
        """With `total`, the topic has that many lines, of which only the first will be added."""
        self._counts[topic] = total or self._counts[topic] + 1
        if len(self._listed[topic]) < most_listed(topic):
            self._listed[topic].append(line)

    def count(self, topic: str) -> int:
        return self._counts[topic]

    def lines(self, topic: str | None = None, most: int | None = None) -> list[str]:
        """The first lines of one topic or of each, and a count of the rest."""
        lines = []
        for each in [topic] if topic else self._listed:
            lines += (listed := self._listed[each][:most])
            if rest := self._counts[each] - len(listed):
                lines.append(f"… and {rest:,} more {_TOPICS[each]}.")
        return lines


def most_listed(topic: str) -> int:
    return MAX_LISTED_INVALID if topic == "invalid" else MAX_LISTED
