"""The command in a shell: pipes, typos, completion and terminals."""

import os
import pty
import select
import subprocess

import pytest

from tests.forks import launch
from tests.harness import FUNDSWEEP, free_port, fund, wait_until


@pytest.mark.parametrize(
    "command", ["export", "verify", "fund A --json", "--help", "backup -", "fund nobody"]
)
def test_a_closed_pipe_ends_a_command_quietly(site, command):
    site.load(fund("A"))
    gone, pipe = os.pipe()
    os.close(gone)
    with (site.folder / "errors").open("w+") as errors:
        streams = errors.fileno(), pipe, pipe if command == "fund nobody" else errors.fileno()
        process = launch([*FUNDSWEEP, *command.split()], site.environment, site.folder, streams)
        os.close(pipe)
        assert process.wait(60) == 141
    assert (site.folder / "errors").read_text() == ""


def test_a_mistyped_variable_is_named_in_a_command_and_in_a_log(site):
    site.environment["FUNDSWEEP_TIME_ZONE"] = "Asia/Tokyo"
    assert "Did you mean FUNDSWEEP_TIMEZONE?" in site.cli("status").stderr
    first = site.start_scheduler().log.read_text().splitlines()[0]
    assert first.startswith("{")
    assert "FUNDSWEEP_TIME_ZONE" in first


@pytest.mark.parametrize("command", ["reverse", "requeue"])
def test_a_mistyped_fund_beside_a_right_one_is_named_and_nothing_starts(site, command):
    site.load(fund("A"))
    process_id = site.submit("A", "B")
    site.drain()
    right = ["A", "--reason", "Early", "--yes"] if command == "reverse" else ["B"]
    assert (
        "TYPO" in site.cli(command, process_id, "--fund", "TYPO", "--fund", *right, status=2).stderr
    )
    assert site.scalar("SELECT count(*) FROM process") == 1


@pytest.mark.parametrize(
    ("typed", "offered"), [("exp", "expire export"), ("expire --th", "--through")]
)
def test_the_shell_completes_commands_and_their_flags(site, typed, offered):
    site.environment |= {
        "_FUNDSWEEP_COMPLETE": "complete_bash",
        "COMP_WORDS": f"fundsweep {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert site.cli().stdout.split() == offered.split()


def test_help_is_grouped_by_task_and_loads_no_heavy_library():
    command = [FUNDSWEEP[0], "-X", "importtime", *FUNDSWEEP[1:], "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.index("Put right:") < run.stdout.index("  reverse ")
    assert "--install-completion" in run.stdout
    assert not [name for name in ("sqlalchemy", "celery", "pydantic") if name in run.stderr]


def test_a_server_on_a_terminal_prints_its_address_as_plain_text(site):
    (screen, terminal), port, shown = pty.openpty(), free_port(), bytearray()
    command = [*FUNDSWEEP, "api", "--port", port]
    site.processes.append(launch(command, site.environment, site.folder, [terminal] * 3))

    def printed():
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 4096))
        return f"\nConsole: http://127.0.0.1:{port}/console".encode() in shown

    wait_until(printed, "the address")
    os.close(screen)
    os.close(terminal)
