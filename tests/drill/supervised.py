"""The `fundsweep` command, started again if it finds a server away, as a supervisor would do.

It keeps its process ID, so the faults know where to strike. Any other end is final.
"""

import os
import sys
import time

from worker.cli import main
from worker.cli.exits import UNAVAILABLE

if __name__ == "__main__":
    try:
        main()
    except SystemExit as end:
        if end.code != UNAVAILABLE:
            raise
        time.sleep(1)
        os.execv(sys.executable, sys.orig_argv)
