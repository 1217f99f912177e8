"""With no URL set, commands start real servers, share them and leave nothing running."""

import os
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import psutil
import pytest

from tests.forks import launch
from tests.harness import FUNDSWEEP, ROOT, clean_environment, free_port, run_command, wait_until

EXAMPLE = ROOT / "docs/example-funds.csv"


class Home:
    def __init__(self, folder):
        # Too long and too odd for a socket's path.
        self.folder, self.path = folder, folder / ("the fund's ledger é " + "x" * 80)
        self.environment = clean_environment(home=self.path)

    def cli(self, *arguments, **how):
        return run_command(arguments, self.environment, self.folder, **how)

    def serve(self):
        command = [*FUNDSWEEP, "serve", "--concurrency=1", f"--port={free_port()}"]
        log = self.folder / "serve.log"
        with log.open("w") as output, Path(os.devnull).open() as nothing:
            streams = nothing.fileno(), output.fileno(), output.fileno()
            server = launch(command, self.environment, self.folder, streams)
        wait_until(lambda: "worker ready" in log.read_text(), "the worker")
        return server

    def running(self):
        """Every process that works in this test's folder, and so was started by this test."""
        found = psutil.process_iter(["cwd"])
        return [each for each in found if (each.info["cwd"] or "").startswith(str(self.folder))]

    def kill_everything(self):
        for process in self.running():
            with suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.fixture
def home(tmp_path):
    tmp_path.chmod(0o700)
    yield (fresh := Home(tmp_path))
    fresh.kill_everything()
    shutil.rmtree(fresh.path, ignore_errors=True)


def test_a_first_use_from_two_terminals_at_once_leaves_nothing_running(home):
    with ThreadPoolExecutor(2) as pool:
        imports = list(pool.map(lambda _: home.cli("import", EXAMPLE, "--json"), range(2)))
    assert sorted(each["created"] for each in imports) == [0, 6]

    process = home.cli("expire", "--through", "2025-03-31", "--yes", "--json")

    assert process["recognized"] == {"EUR": Decimal("83.33"), "JPY": 3500, "USD": 692}
    assert home.running() == []
    assert not (home.path / "embedded/worker.log").exists()  # so small a run needs no worker
    assert home.cli("status", process["processId"], "--json") == process
    assert stat.S_IMODE(home.folder.stat().st_mode) == 0o700
    assert stat.S_IMODE((home.path / "embedded").stat().st_mode) == 0o700


def test_a_new_ledger_is_announced_once_and_a_later_command_finishes_its_work(home):
    assert f"new, empty ledger in {home.path}" in home.cli("import", EXAMPLE).stderr
    process = home.cli("deplete", "F-1001", "--no-wait", "--json")  # its message is lost on exit
    assert home.cli("status", process["processId"], "--wait").stderr == ""
    assert home.cli("doctor", "--json")["success"]


def test_commands_use_a_running_serve_and_work_after_kill_9(home):
    server = home.serve()
    home.cli("import", EXAMPLE)
    process = home.cli("deplete", "F-1001", "--quantity", "500", "--json")
    assert not (home.path / "embedded/worker.log").exists()

    server.kill()
    server.wait()
    wait_until(lambda: not home.running(), "the killed command's servers to stop")

    server = home.serve()
    wait_until(lambda: home.kill_everything() or not home.running(), "everything to die")
    server.wait()
    assert home.cli("status", process["processId"], "--json") == process
    assert home.running() == []


def test_serve_stops_everything_on_sigterm(home):
    server = home.serve()
    server.terminate()
    assert server.wait(60) == 0
    assert home.running() == []


def test_a_home_that_cannot_be_made_is_a_clear_error(home):
    home.path.write_text("a file")
    assert "FUNDSWEEP_HOME" in home.cli("status", status=3).stderr
