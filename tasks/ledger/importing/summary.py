"""What an import did, and its warnings in bounded number."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

MAX_LISTED = 20
# With --skip-invalid the list is the only record of what was left out, so it is longer.
MAX_LISTED_INVALID = 1_000

_TOPICS = {
    "invalid": "invalid rows",
    "conflict": "rows in conflict",
    "consumption": "rows whose Consumption Amount differs from ours",
    "price": "rows whose Funding Price is finer than their currency's rounding",
}


@dataclass
class ImportSummary:
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    conflicts: int = 0  # rows older than the last import included
    invalid: int = 0
    defaults: dict[str, str] = field(default_factory=dict)  # those that a new fund took
    warnings: list[str] = field(default_factory=list)


class Notes:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._listed: dict[str, list[str]] = defaultdict(list)

    def add(self, topic: str, line: str) -> None:
        self._counts[topic] += 1
        if self._counts[topic] <= (MAX_LISTED_INVALID if topic == "invalid" else MAX_LISTED):
            self._listed[topic].append(line)

    def count(self, topic: str) -> int:
        return self._counts[topic]

    def lines(self, most: int | None = None) -> list[str]:
        """The first lines of each topic, and a count of the rest."""
        lines = []
        for topic, listed in self._listed.items():
            lines += listed[:most]
            if rest := self._counts[topic] - len(listed[:most]):
                lines.append(f"… and {rest:,} more {_TOPICS[topic]}.")
        return lines
