"""Alembic migrations, which ship in the wheel. A released one is never edited.

A revision with slow work has a function `steps`. Each step commits by itself before the revision
is applied, and is safe to repeat.
"""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from sqlalchemy import Connection, text

from models.money import RoundingRules

Step = Callable[[Connection], object]

_FOLDER = Path(__file__).parent


def known_revisions() -> list[str]:
    """Oldest first. Read from file names, because importing Alembic would slow every command."""
    return sorted(path.name[:4] for path in (_FOLDER / "versions").glob("[0-9]*.py"))


def functions() -> list[str]:
    """The SQL functions that migrations create under a written name. No model knows them."""
    sources = "".join(path.read_text("utf-8") for path in (_FOLDER / "versions").glob("*.py"))
    return sorted(set(re.findall(r"CREATE (?:OR REPLACE )?FUNCTION (\w+)", sources)))


def stored_revision(connection: Connection) -> str | None:
    if connection.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def steps_before(revision: str, connection: Connection, rules: RoundingRules) -> list[Step]:
    [path] = (_FOLDER / "versions").glob(f"{revision}_*.py")
    module = import_module(f"{__name__}.versions.{path.stem}")
    return module.steps(connection, rules) if hasattr(module, "steps") else []


def upgrade(connection: Connection, revision: str) -> None:
    """Apply the next revision, inside the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    command.upgrade(config, revision)
