"""Shows that the crash tests can fail: it takes each safeguard out of a copy of the code."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]

# The safeguard, its file, the text that is taken out, and the tests that must notice.
MUTANTS = [
    ("the lock", "tasks/ledger/posting.py", "ORDER BY key FOR NO KEY UPDATE", "take_turns"),
    ("the done-check", "tasks/deliver.py", "AND done_at IS NULL", "frozen_worker"),
    ("the recovery tick", "tasks/tick.py", "recover(runtime)", "flushed"),
]


def tests_fail(folder, tests):
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=line", "tests/chaos", "-k", tests]
    run = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})
    assert run.returncode in (0, 1), "the tests did not run"
    return run.returncode == 1


def main():
    for safeguard, file, text, tests in MUTANTS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for part in ("models", "tasks", "worker", "tests"):
                shutil.copytree(ROOT / part, folder / part)
            shutil.copy(ROOT / "pyproject.toml", folder)
            assert not tests_fail(folder, tests), "the tests fail with nothing taken out"
            source = (folder / file).read_text()
            assert source.count(text) == 1, f"{file} no longer has {safeguard} in this form"
            (folder / file).write_text(source.replace(text, ""))
            assert tests_fail(folder, tests), f"no test noticed the loss of {safeguard}"
        print(f"Without {safeguard}, the crash tests fail, as they should.\n", flush=True)


if __name__ == "__main__":
    main()
