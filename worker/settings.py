"""Settings, from FUNDSWEEP_* variables or a `.env` file, checked at start."""

import base64
import ipaddress
import os
from difflib import get_close_matches
from pathlib import Path
from typing import Self
from urllib.parse import SplitResult, urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import platformdirs
from pydantic import (
    AliasChoices,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, DotEnvSettingsSource, SettingsConfigDict

from models.errors import Invalid
from models.money import checked_currency, rounding_rules
from models.text import quoted
from worker.server_urls import check_broker_url, check_database_url

PREFIX = "FUNDSWEEP_"
_PROXIES = "FORWARDED_ALLOW_IPS"  # Uvicorn's name for it, which Uvicorn reads itself

# Each is given whole, or not at all.
_GROUPS = (
    ("zuora_url", "zuora_client_id", "zuora_client_secret"),
    ("webhook_url", "webhook_secret"),
)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_file=".env",
        env_ignore_empty=True,
        extra="ignore",
        frozen=True,
        validate_by_name=True,
        hide_input_in_errors=True,
    )

    # Unset, each is an embedded server. They hold passwords, so they stay out of every repr.
    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    home: Path = Field(default_factory=lambda: platformdirs.user_data_path("fundsweep"))
    timezone: str = "UTC"
    currency: str = "USD"
    rounding: str = ""

    # How long a worker may be silent before its batch goes to another. A batch takes
    # milliseconds; 15 s rides out a busy machine and still resumes work well within 30 s.
    lease_seconds: float = Field(default=15, ge=1, le=3_600)
    # The first back-off. It doubles up to 20 times this.
    retry_seconds: float = Field(default=1, ge=0.01, le=3_600)
    # Batches in flight per process, and so the most worker processes that one run keeps busy.
    window_batches: int = Field(default=16, ge=1, le=1_000)
    # Turn off behind a pooler that cannot track them, such as PgBouncer before 1.21.
    prepared_statements: bool = True

    # There is no default tenant, so that none is ever reached by accident.
    zuora_url: str | None = None
    zuora_client_id: str | None = None
    zuora_client_secret: str | None = Field(default=None, repr=False)
    # Calls in flight. The tenant's other integrations share its limit of 40.
    zuora_concurrency: int = Field(default=5, ge=1, le=40)

    accounts: str = ""  # the journal's account names
    webhook_url: str | None = Field(default=None, repr=False)  # its path may be a secret
    webhook_secret: str | None = Field(default=None, repr=False)
    public_url: str | None = None  # where people reach this service, for links
    # The proxies whose X-Forwarded headers are believed.
    forwarded_allow_ips: str | None = Field(
        default=None, validation_alias=AliasChoices(PREFIX + _PROXIES, _PROXIES)
    )

    @field_validator("database_url", "broker_url")
    @classmethod
    def _check_url(cls, url: str | None, info: ValidationInfo) -> str | None:
        if url is not None:
            (check_database_url if info.field_name == "database_url" else check_broker_url)(url)
        return url

    @field_validator("zuora_url", "public_url")
    @classmethod
    def _check_base_url(cls, url: str | None, info: ValidationInfo) -> str | None:
        if url is None:
            return None
        parts = _web_address(url)
        if "@" in parts.netloc or "?" in url or "#" in url:
            raise ValueError("It must have no user name, password, query or fragment.")
        if info.field_name == "zuora_url" and parts.scheme == "http" and not _is_loopback(parts):
            raise ValueError("It must start with https://. Plain http:// is for loopback only.")
        return url.rstrip("/")

    @field_validator("webhook_url")
    @classmethod
    def _check_webhook_url(cls, url: str | None) -> str | None:
        if url is not None:
            _web_address(url)
        return url

    @field_validator("webhook_secret")
    @classmethod
    def _check_webhook_secret(cls, secret: str | None) -> str | None:
        if secret is None:
            return None
        encoded = secret.removeprefix("whsec_").rstrip("=")
        try:
            key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
        except ValueError:
            key = b""
        if not secret.startswith("whsec_") or not 24 <= len(key) <= 64:
            raise ValueError(
                "It must be whsec_ and then 24 to 64 bytes in base64. "
                "`echo whsec_$(openssl rand -base64 32)` makes one."
            )
        return f"whsec_{base64.b64encode(key).decode()}"

    @field_validator("forwarded_allow_ips")
    @classmethod
    def _check_proxies(cls, proxies: str | None) -> str | None:
        if proxies is None or proxies.strip() == "*":
            return proxies and "*"
        for proxy in filter(None, map(str.strip, proxies.split(","))):
            try:
                ipaddress.ip_network(proxy)
            except ValueError:
                raise ValueError(
                    f"{quoted(proxy)} is not an IP address, or a network such as 10.0.0.0/8."
                ) from None
        return proxies

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        for group in _GROUPS:
            given = [variable(name) for name in group if getattr(self, name)]
            missing = [variable(name) for name in group if not getattr(self, name)]
            if given and missing:
                raise ValueError(
                    f"{given[0]} needs {' and '.join(missing)} too. Set them all, or none."
                )
        return self

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        try:
            return home.expanduser().resolve()
        except (RuntimeError, OSError) as error:  # an unknown ~user, or a loop of links
            raise ValueError(f"It cannot be found: {error}") from None

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{quoted(name)} is not a time zone such as Europe/Paris.") from None

    @field_validator("currency", "rounding")
    @classmethod
    def _check_money(cls, value: str, info: ValidationInfo) -> str:
        try:
            if info.field_name == "currency":
                return checked_currency(value)
            return rounding_rules(value).spec
        except Invalid as error:
            raise ValueError(str(error)) from None

    def environment(self) -> dict[str, str]:
        """The variables that give a child process these same settings."""
        given = self.model_dump(exclude_none=True)
        variables = {variable(name): str(value) for name, value in given.items()}
        if self.forwarded_allow_ips:
            variables[_PROXIES] = self.forwarded_allow_ips
        return variables


def variable(name: str) -> str:
    return _PROXIES if name == _PROXIES else PREFIX + name.upper().removeprefix(PREFIX)


def _web_address(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            parts.hostname.encode("idna")
            if url.isprintable() and " " not in url:
                return parts
    except ValueError:  # its message could quote a secret
        pass
    raise ValueError("It must be a well-formed https:// or http:// URL.")


def _is_loopback(parts: SplitResult) -> bool:
    try:
        return ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        return parts.hostname == "localhost"


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (
            "".join(f"{variable(str(name))}: " for name in fault["loc"][:1])
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        )
        raise Invalid("\n".join([*faults, *unknown_variables()])) from None
    except (OSError, UnicodeError) as error:
        raise Invalid(f"The .env file cannot be read as UTF-8 text: {error}") from None


def unknown_variables() -> list[str]:
    """A warning for each FUNDSWEEP_ variable that is no setting: a typo falls back to a default."""
    known = [name.upper() for name in Settings.model_fields]
    given = {name.upper() for name in (*os.environ, *DotEnvSettingsSource(Settings).env_vars)}
    warnings = []
    for name in sorted(name.removeprefix(PREFIX) for name in given if name.startswith(PREFIX)):
        if name not in known:
            [nearest] = get_close_matches(name, known, n=1, cutoff=0)
            warnings.append(
                f"{PREFIX}{name} is not a setting, and is ignored. Did you mean {PREFIX}{nearest}?"
            )
    return warnings
