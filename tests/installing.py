"""Installing the product as a user does: from a wheel or a git URL, away from this checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

from tests.harness import ROOT

IMPORT_EVERYTHING = """
import importlib, pkgutil, models, tasks, worker
for package in (models, tasks, worker):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith(("__main__", "migrations.env")):
            importlib.import_module(module.name)
print(worker.__file__)
"""


def needs(name, extras=()):
    """The distributions that pip would install for this one."""
    for need in map(Requirement, distribution(name).requires or ()):
        if not need.marker or any(need.marker.evaluate({"extra": e}) for e in ("", *extras)):
            yield need.name
            yield from needs(need.name, need.extras)


def link_dependencies(folder):
    """Only the declared ones: a test tool must not stand in for one that is missing."""
    folder.mkdir()
    for name in set(needs("fundsweep")):
        found = distribution(name)
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(found.locate_file(top))
    return folder


def install(folder, source, root=ROOT):
    """A new environment that borrows this one's copies of the dependencies."""
    project, environment = folder / "project", folder / "venv"
    for package in ("models", "tasks", "worker"):
        shutil.copytree(root / package, project / package)
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(root / file, project)
    if source == "wheel":
        subprocess.run(
            [sys.executable, "-m", "hatchling", "build", "-twheel"], cwd=project, check=True
        )
        [target] = project.glob("dist/*.whl")
    else:
        git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.com"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Release"]):
            subprocess.run([*git, *step], cwd=project, check=True)
        target = f"git+{project.as_uri()}"
    venv.create(environment)
    packages = Path(sysconfig.get_path("purelib", vars={"base": environment}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    alone = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([environment / "bin/python", "-m", "pip", "install", *alone, target], check=True)
    shutil.rmtree(project)
    (packages / "borrowed.pth").write_text(str(link_dependencies(folder / "dependencies")))
    where = [environment / "bin/python", "-Pc", IMPORT_EVERYTHING]
    assert subprocess.check_output(where, text=True).startswith(str(packages))
    return [environment / "bin/fundsweep"]
