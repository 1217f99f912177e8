"""On macOS a worker's children are spawned and not forked. Here Linux is made to do the same."""

import os
from decimal import Decimal

import psutil

from tests.harness import ROOT

# What billiard itself does on macOS.
SPAWN = """
from billiard import context
context._default_context._default_context = context._concrete_contexts["spawn"]
"""


def test_the_main_job_passes_with_spawned_children(site):
    (site.folder / "sitecustomize.py").write_text(SPAWN)
    usual = dict(site.environment)
    paths = [str(site.folder), *filter(None, [usual.get("PYTHONPATH")])]
    site.environment["PYTHONPATH"] = os.pathsep.join(paths)
    worker = site.start_worker(concurrency=1)
    site.environment = usual
    children = psutil.Process(worker.pid).children()
    assert any("spawn_main" in " ".join(child.cmdline()) for child in children)

    site.cli("import", ROOT / "docs/example-funds.csv")
    process = site.cli("expire", "--through", "2025-03-31", "--yes", "--json")

    assert process["recognized"] == {"EUR": Decimal("83.33"), "JPY": 3500, "USD": 692}
    site.assert_sound()
    worker.terminate()
    assert worker.wait(60) == 0
    assert [line for line in worker.log.read_text().splitlines() if line[:1] != "{"] == []
