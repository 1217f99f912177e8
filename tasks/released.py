"""Where release 1.0.0's modules went. Programs written against it keep their imports."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PARTS = {
    "actions": "hold previews requeue reverse schedule sweep",
    "books": "backlog forecast report",
    "core": "broker caller database heartbeat migrate runtime",
    "ledger": "drawdown export importing posting query query.cursors query.objects search verify",
    "processes": "progress recover results status submit tally",
}
# An old path, and the modules that now hold its names.
MOVED = {
    **{
        f"tasks.{name}": [f"tasks.{part}.{name}"]
        for part, names in _PARTS.items()
        for name in names.split()
    },
    "tasks.expire": ["tasks.actions.expire", "tasks.actions.expiry_preview"],
    "tasks.clients": ["tasks.access.clients", "tasks.access.tokens", "tasks.access.scope"],
    "worker.api.server": ["worker.server"],
    "worker.files.dates": ["worker.files.date_cells", "worker.files.date_order"],
}


class _OldPaths:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in map(import_module, MOVED[module.__name__]):
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("_")})


sys.meta_path.append(_OldPaths())
