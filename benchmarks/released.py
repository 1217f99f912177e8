"""Release 1.0.0's code, from git's history."""

import subprocess
from pathlib import Path

_COMMIT = "bf9600a"


def unpack_1_0(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", _COMMIT], cwd=Path(__file__).parents[1])
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
