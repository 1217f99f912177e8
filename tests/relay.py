"""One address in front of a server, which can fail over as a managed service's does."""

import socket
import threading
from contextlib import suppress


class Relay:
    """Listens on loopback, and passes each connection to the Unix socket at `target`."""

    def __init__(self, target):
        self.target, self._links, self._silent = target, [], set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def fall_silent(self):
        """The connections so far stay open and deliver nothing. New ones work."""
        self._silent.update(self._links)

    def close(self):
        for each in (self._listener, *self._links):
            _hang_up(each)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.socket(socket.AF_UNIX)
                near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._links += near, far
                if far.connect_ex(str(self.target)):
                    _hang_up(near)
                    continue
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if source not in self._silent:
                    sink.sendall(data)
        if source not in self._silent:
            _hang_up(sink)


def _hang_up(link):
    with suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
    link.close()


def postgres_socket(postgres):
    return postgres.sockets / ".s.PGSQL.5432"


def relayed_url(relay, database):
    return f"postgresql://fundsweep@127.0.0.1:{relay.port}/{database}"
