"""What every verb needs: the servers, and the settings that bear on its work."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from sqlalchemy import Engine

from models.money import RoundingRules
from tasks.core.broker import Broker


@dataclass(frozen=True)
class ZuoraSettings:
    url: str  # with no slash at its end
    client_id: str
    client_secret: str = field(repr=False)
    concurrency: int = 5


@dataclass(frozen=True)
class WebhookSettings:
    url: str = field(repr=False)
    secret: str = field(repr=False)  # whsec_ and the key in base64


@dataclass(frozen=True)
class Runtime:
    """See `worker.settings` for what each setting means."""

    engine: Engine
    broker: Broker
    timezone: ZoneInfo
    currency: str
    rounding: RoundingRules
    lease_seconds: float
    retry_seconds: float
    window_batches: int
    zuora: ZuoraSettings | None = None
    webhook: WebhookSettings | None = None
    accounts: str = ""
    public_url: str | None = None  # with no slash at its end

    @property
    def resend_seconds(self) -> float:
        """How long a sent batch may go unclaimed before its message is suspected lost."""
        return self.lease_seconds / 3

    @property
    def tick_seconds(self) -> float:
        return min(1, self.lease_seconds / 5)
