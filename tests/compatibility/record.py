"""Record this release's interface, which every later one must then keep.

Run it once for each release, after setting the version: python -m tests.compatibility.record
"""

import argparse
import json
import sys
import tempfile
import tomllib
from contextlib import closing
from pathlib import Path

from tests.compatibility.interface import RELEASES, interface_of, released_names
from tests.harness import ROOT, Site, started_servers


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MODULE:NAME", help="Python names to promise")
    given = parser.parse_args()
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    if (file := RELEASES / f"{version}.json").exists():
        sys.exit(f"{version} is recorded already. Set the new version in pyproject.toml first.")
    names = released_names().union(given.names)
    with (
        started_servers() as store,
        tempfile.TemporaryDirectory() as folder,
        closing(Site(store, Path(folder), template="template0")) as site,
    ):
        interface = interface_of(site, names)
    if broken := [f"{k}: {v['cause']}" for k, v in interface.items() if k.startswith("broken ")]:
        sys.exit("\n".join([*broken, "Nothing is recorded."]))
    file.write_text(json.dumps(interface, indent=1, sort_keys=True) + "\n")
    print(f"Wrote {file}.")
    if unseen := _never_run(interface):
        print(f"observed.py does not run these, so their JSON is not in it: {', '.join(unseen)}")


def _never_run(interface):
    commands = [
        owner.removeprefix("command fundsweep ")
        for owner, members in interface.items()
        if owner.startswith("command ") and "--json" in members
    ]
    run = [owner.split("`")[1] + " " for owner in interface if owner.startswith("json of ")]
    return [name for name in commands if not any(each.startswith(f"{name} ") for each in run)]


if __name__ == "__main__":
    main()
