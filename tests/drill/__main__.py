"""Strikes seeded faults at a deployment on several hosts, and proves that the books are right.

This process only builds the enclosure. The drill is the first process of a network, mount, IPC and
process namespace, so however it ends, the kernel takes every server and link away with it.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

_PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
    "mount": "mount",
    "openssl": "openssl",
    "ip": "iproute2",
    "nft": "nftables",
    "vde_switch": "vde-switch",
    "wirefilter": "vde-wirefilter",
}
_ENCLOSE = ["unshare", "--net", "--ipc", "--pid", "--mount-proc", "--kill-child"]
_MIN_FUNDS, _MAX_FUNDS = 2_000, 5_000_000


def _arguments():
    parser = argparse.ArgumentParser(
        "python -m tests.drill",
        description=__doc__.splitlines()[0],
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--funds", type=int, default=1_000_000, help="to import and deplete")
    parser.add_argument("--faults", type=int, default=100, help="with the failovers")
    parser.add_argument("--failovers", type=int, default=5, help="silent and planned, in turn")
    parser.add_argument("--seed", type=int, default=1, help="picks the faults and their lengths")
    given = parser.parse_args()
    if not _MIN_FUNDS <= given.funds <= _MAX_FUNDS:
        parser.error(f"--funds must be from {_MIN_FUNDS:,} to {_MAX_FUNDS:,}")
    if not 0 <= given.failovers <= given.faults or given.faults < 1:
        parser.error("--faults must be 1 or more, and --failovers from 0 to --faults")
    return given.funds, given.faults, given.failovers, given.seed


def _lack():
    if sys.platform != "linux" or os.geteuid() != 0:
        return "root on Linux, to make network namespaces. Run it with sudo."
    if missing := [tool for tool in _PACKAGES if not shutil.which(tool)]:
        packages = " ".join(sorted({_PACKAGES[tool] for tool in missing}))
        return f"{', '.join(missing)}. On Debian: apt-get install {packages}"
    if not Path("/dev/net/tun").exists():
        return "/dev/net/tun, to delay packets. Load the kernel's tun module."
    trial = subprocess.run([*_ENCLOSE, "true"], capture_output=True, text=True)
    if trial.returncode:
        return f"the right to make namespaces, which a container may lack: {trial.stderr.strip()}"
    return None


def main():
    arguments = _arguments()
    if lack := _lack():
        sys.exit(f"The drill needs {lack}")
    folder = Path(tempfile.mkdtemp(prefix="fundsweep-drill-"))
    drill = [sys.executable, "-u", "-m", "tests.drill.run", folder, *map(str, arguments)]
    enclosure = subprocess.Popen(
        ["setpriv", "--pdeathsig=KILL", *_ENCLOSE, *drill],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    )
    stopped_by = []

    def stop(number, _):
        stopped_by.append(number)
        with suppress(psutil.Error):
            # `unshare` then ends by itself, once every process inside has gone.
            (psutil.Process(enclosure.pid).children() or [enclosure])[0].kill()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stop)
    if enclosure.wait() and not stopped_by:
        shutil.rmtree(folder / "data", ignore_errors=True)
        sys.exit(f"The drill failed. The hosts' logs are in {folder}")
    shutil.rmtree(folder)
    sys.exit(128 + stopped_by[0] if stopped_by else 0)


if __name__ == "__main__":
    main()
