"""Checking the servers' URLs at start, so that none fails once work has been accepted.

Each raises ValueError. The parsers' own messages could quote a password, so they are left out.
"""

import re
from urllib.parse import parse_qsl, urlsplit

import psycopg
from psycopg import pq
from sqlalchemy.exc import ArgumentError

from models.text import quoted
from tasks.core.connection import address_of

_NUMBER = r"\d{1,9}"
_ANY = r".+"
# What Celery's transport understands, with the form of each value.
_BROKER_OPTIONS = {
    "connect_timeout": r"[\d.]+",
    "credential_provider": _ANY,
    "heartbeat": _NUMBER,
    "ssl_ca_certs": _ANY,
    "ssl_ca_data": r"(?s).+",
    "ssl_ca_path": _ANY,
    "ssl_cert_reqs": r"required|optional|none|CERT_(REQUIRED|OPTIONAL|NONE)",
    "ssl_certfile": _ANY,
    "ssl_check_hostname": _ANY,
    "ssl_ciphers": _ANY,
    "ssl_keyfile": _ANY,
    "ssl_password": _ANY,
}
_SOCKET_OPTIONS = {"virtual_host": _NUMBER, "credential_provider": _ANY}


def check_database_url(url: str) -> None:
    try:
        if not url.startswith(("postgresql://", "postgres://", "postgresql+psycopg://")):
            raise ValueError
        address = address_of(url)
        address.get_dialect()().create_connect_args(address)
        if "@" in (address.host or ""):  # the rest of a password, which an error would quote
            raise ValueError
        if address.port is not None and not 0 < address.port < 2**16:
            raise ValueError
    except (ValueError, ArgumentError, psycopg.Error):
        raise ValueError(
            "It must be a well-formed postgresql:// or postgres:// URL. In a password, @ is %40."
        ) from None
    known = {option.keyword.decode() for option in pq.Conninfo.get_defaults()}
    if unknown := sorted(set(address.query) - known - {"prepare_threshold"}):
        raise ValueError(f"PostgreSQL has no connection option {quoted(unknown[0])}.")


def check_broker_url(urls: str) -> None:
    for url in urls.split(";"):  # Celery tries them in turn
        try:
            parts = urlsplit(url)
            known = parts.scheme in ("redis", "rediss", "redis+socket") and "://" in url
            if not known or parts.port == 0:
                raise ValueError
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise ValueError("It must be a well-formed redis:// or rediss:// URL.") from None
        over_tcp = parts.scheme != "redis+socket"
        if over_tcp and not re.fullmatch(rf"/*({_NUMBER})?", parts.path):
            raise ValueError("Its path must be the number of a database, as in redis://HOST/1.")
        options = _BROKER_OPTIONS if over_tcp else _SOCKET_OPTIONS
        for name, value in parse_qsl(parts.query):
            if name not in options:
                place = "redis://HOST/1" if over_tcp else "?virtual_host=1"
                remedy = f"Name the database as in {place}" if name == "db" else "Leave it out"
                raise ValueError(f"It cannot have the option {quoted(name)}. {remedy}.")
            if not re.fullmatch(options[name], value):
                raise ValueError(f"Its option {name} cannot have that value.")
