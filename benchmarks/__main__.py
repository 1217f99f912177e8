"""Run the scenarios that are named, or those that take a few minutes."""

import os
import sys

from benchmarks import scenarios
from benchmarks.closed import closed_run
from benchmarks.large import large, upgrade
from benchmarks.locked import locked
from benchmarks.month import month, small
from benchmarks.rig import started_rig
from benchmarks.tenant import tenant_run, tenant_sync

_USUAL = [month, small, scenarios.compare, scenarios.hot, scenarios.latency, locked]
_USUAL += [tenant_run, tenant_sync]
_SCENARIOS = {each.__name__: each for each in (*_USUAL, closed_run, large, upgrade)}

if __name__ == "__main__":
    names = sys.argv[1:] or [each.__name__ for each in _USUAL]
    if set(names) - set(_SCENARIOS):
        sys.exit(f"The scenarios are {', '.join(_SCENARIOS)}.")
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}")
    with started_rig() as rig:
        for name in names:
            print(f"\n{name}: {_SCENARIOS[name].__doc__}", flush=True)
            _SCENARIOS[name](rig)
