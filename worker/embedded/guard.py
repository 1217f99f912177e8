"""Waits for the command that started it to die, and then stops the servers in its place."""

import sys
import time
from pathlib import Path

if __name__ == "__main__":
    sys.stdin.read()
    time.sleep(0.2)  # a dying process may close this pipe before it lets go of its locks

    from worker.embedded.store import Store

    Store(Path(sys.argv[1]), throwaway=sys.argv[2] == "True").stop_if_unused()
