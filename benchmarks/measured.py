"""Runs a fundsweep command, and writes its peak memory in MB to the file named first."""

import atexit
import re
import sys
from pathlib import Path

from worker.cli import main


def _write_peak(path: Path) -> None:
    # Linux's own figure: getrusage would count the memory of the parent that started us.
    kilobytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    path.write_text(str(int(kilobytes) * 1024 / 1e6))


if __name__ == "__main__":
    atexit.register(_write_peak, Path(sys.argv.pop(1)))
    main()
