"""A release's interface as data, and the rule for what breaks a program written against it.

An interface is {owner: {member: facts}}: a command with its flags, a JSON object with its fields,
a function with its arguments. `facts` is one text, such as "position 0; required".
"""

import json
from pathlib import Path

from tests.compatibility.observed import observed
from tests.forks import PYTHON
from tests.harness import run_command

RELEASES = Path(__file__).with_name("releases")
_DECLARED = [*PYTHON, Path(__file__).with_name("declared.py")]


def recorded():
    return {file.stem: json.loads(file.read_text()) for file in sorted(RELEASES.glob("*.json"))}


def released_names():
    """Each Python name that a release promised, as `module:name`."""
    owners = (owner.split() for interface in recorded().values() for owner in interface)
    return {name for kind, name, *rest in owners if kind == "python" and not rest}


def declared(site, names):
    run = run_command(sorted(names), site.environment, site.folder, command=_DECLARED)
    return json.loads(run.stdout)


def interface_of(site, names):
    """Of the code that the site's commands run. Its database must be empty."""
    return declared(site, names) | observed(site)


def breaks(released, current):
    """Anything may be added, unless an old caller would now have to give it."""
    found = []
    for owner, members in released.items():
        if owner not in current:
            found.append(f"{owner} is gone")
            continue
        found += [f"{owner}: {name} is gone" for name in members if name not in current[owner]]
        for name, facts in current[owner].items():
            then, now = _each(members.get(name, "")), _each(facts)
            if "required" in now - then:
                found.append(f"{owner}: {name} is now required")
            elif lost := then - now - {"required"}:
                found.append(f"{owner}: {name} no longer has {', '.join(sorted(lost))}")
    return found


def _each(facts):
    return set(facts.split("; ")) - {""}
