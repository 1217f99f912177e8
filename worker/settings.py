"""Settings, from FUNDSWEEP_* variables or a `.env` file, checked at start."""

from pathlib import Path
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import platformdirs
from pydantic import Field, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from models.errors import Invalid
from models.money import checked_currency, rounding_rules
from models.text import quoted

PREFIX = "FUNDSWEEP_"

_SCHEMES = {
    "database_url": ("postgresql", "postgres", "postgresql+psycopg"),
    "broker_url": ("redis", "rediss", "redis+socket"),
}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_file=".env", env_ignore_empty=True, extra="ignore", frozen=True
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

    @field_validator("database_url", "broker_url")
    @classmethod
    def _check_url(cls, url: str | None, info: ValidationInfo) -> str | None:
        schemes = _SCHEMES[str(info.field_name)]
        if url is None:
            return None
        try:
            parts = urlsplit(url)
            well_formed = parts.scheme in schemes and "://" in url and parts.port != 0
        except ValueError:  # its message could quote the password
            well_formed = False
        if not well_formed:
            raise ValueError(f"It must be a well-formed {schemes[0]}:// or {schemes[1]}:// URL.")
        return url

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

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
        return {PREFIX + name.upper(): str(value) for name, value in given.items()}


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (
            f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors()
        )
        raise Invalid("\n".join(faults)) from None
    except (OSError, UnicodeError) as error:
        raise Invalid(f"The .env file cannot be read as UTF-8 text: {error}") from None
