"""Hosts as network namespaces on one bridge, and what can go wrong between them.

The bridge is in the drill's own namespace, which has no other link. The clients call from there.
"""

import os
import socket
import subprocess
from contextlib import contextmanager
from itertools import count

from tests.harness import wait_until

CLIENTS = "clients"
HOSTS = ("api", "worker-1", "worker-2", "broker", "postgres-1", "postgres-2")
# A range that is reserved for examples, and so is nobody's.
ADDRESSES = {name: f"192.0.2.{n}" for n, name in enumerate((CLIENTS, *HOSTS), 11)}


def run(*command, stdin=""):
    done = subprocess.run(list(map(str, command)), input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, f"{' '.join(done.args)}: {done.stderr}"


def _ip(*lines, prefix=()):
    run(*prefix, "ip", "-batch", "-", stdin="\n".join(lines))


class Network:
    def __init__(self, folder):
        enclosed = os.getpid() == 1 and [name for _, name in socket.if_nameindex()] == ["lo"]
        assert enclosed, "Start the drill with `python -m tests.drill`, which encloses it."
        self.folder, self._numbers = folder, count()
        folder.mkdir(parents=True)
        _ip("link set lo up", "link add name switch type bridge")
        # Left alone, a bridge's own address changes as ports come and go.
        _ip("link set switch address 02:00:00:00:00:01 up")
        _ip(f"address add {ADDRESSES[CLIENTS]}/24 dev switch")
        for host in HOSTS:
            (folder / host).touch()
            run("unshare", f"--net={folder / host}", "true")
            _ip(
                f"link add name {host} type veth peer name eth0 netns {folder / host}",
                f"link set {host} master switch up",
            )
            address = f"address add {ADDRESSES[host]}/24 dev eth0"
            _ip("link set lo up", address, "link set eth0 up", prefix=self.on(host))
        (folder / "hosts").touch()
        run("mount", "--bind", folder / "hosts", "/etc/hosts")  # seen only in the enclosure

    def on(self, host):
        """What goes before a command to run it on a host."""
        return [] if host == CLIENTS else ["nsenter", f"--net={self.folder / host}"]

    def name_the_database(self, host):
        """As a managed service does in DNS. One write of one length, so no reader sees a gap."""
        names = {"localhost": "127.0.0.1", **ADDRESSES, "database": ADDRESSES[host]}
        with (self.folder / "hosts").open("r+") as file:
            file.write("".join(f"{address} {name}\n" for name, address in names.items()))

    @contextmanager
    def losing(self, *ways, percent=100):
        """Each way is a sender and a receiver. Dropped on arrival, so the sender hears nothing."""
        table, receivers = f"loss{next(self._numbers)}", {receiver for _, receiver in ways}
        for host in receivers:
            senders = ", ".join(ADDRESSES[sender] for sender, receiver in ways if receiver == host)
            share = f"numgen random mod 100 < {percent}" if percent < 100 else ""
            rule = f"type filter hook input priority 0; ip saddr {{ {senders} }} {share} drop;"
            run(*self.on(host), "nft", f"table ip {table} {{ chain arrivals {{ {rule} }}; }}")
        yield
        for host in receivers:
            run(*self.on(host), "nft", "delete", "table", "ip", table)

    def cut(self, host, *others):
        """Part a host from the others, or with none named, from all."""
        others = others or [each for each in ADDRESSES if each != host]
        return self.losing(*(way for each in others for way in ((host, each), (each, host))))

    @contextmanager
    def delaying(self, host, milliseconds):
        """Both ways, give or take a half. By a detour through wirefilter, which needs no netem."""
        number = next(self._numbers)
        near, far, detour, hub = (f"{name}{number}" for name in ("near", "far", "detour", "hub"))
        _ip(
            f"link add name {detour} up type bridge",
            *(f"tuntap add {tap} mode tap" for tap in (near, far)),
            f"link set {near} master {detour} up",
            f"link set {far} master switch up",
        )
        quiet = {"stdin": subprocess.PIPE} | dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        hub = self.folder / hub
        switch = subprocess.Popen(["vde_switch", "--hub", "--tap", near, "--sock", hub], **quiet)
        wait_until((hub / "ctl").exists, "vde_switch to start")
        delay = f"{milliseconds}+{milliseconds // 2}"
        wire = subprocess.Popen(["wirefilter", "-v", f"{hub}:tap://{far}", "-d", delay], **quiet)
        _ip(f"link set {host} master {detour}")
        yield
        _ip(f"link set {host} master switch", f"link set {far} nomaster")
        for process in (wire, switch):
            assert process.poll() is None, f"{process.args[0]} ended, so the delay was a partition"
            process.kill()
            process.communicate()
        _ip(*(f"link delete {name}" for name in (near, far, detour)))
