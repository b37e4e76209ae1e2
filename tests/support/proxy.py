"""A TCP proxy in front of a throw-away PostgreSQL database, whose connections a test can cut."""

import re
import socket
import threading
import time
from contextlib import suppress

# PostgreSQL's CommandComplete messages.
_WROTE = re.compile(rb"C\0\0\0.(INSERT 0|UPDATE|DELETE) [1-9]", re.DOTALL)
_COMMITTED = b"COMMIT\0"


class Proxy:
    def __init__(self, database_url):
        self._target = database_url.host, database_url.port or 5432
        self._listener = socket.create_server(("127.0.0.1", 0))
        own = database_url.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        self.url = own.update_query_dict({"sslmode": "disable", "gssencmode": "disable"})
        self._sockets = set()
        self._down_until = 0
        self.loses_reply = lambda is_commit: False
        """Asked about each reply to a write or its commit. If it says so, the reply is not passed on."""
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self, seconds=float("inf")):
        """Drop every connection, and refuse new ones for a while."""
        self._down_until = time.monotonic() + seconds
        _close(*self._sockets.copy())

    def mend(self):
        self._down_until = 0

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if time.monotonic() < self._down_until:
                    client.close()
                    continue
                server = socket.create_connection(self._target)
                self._sockets |= {client, server}
                for source, sink in [(client, server), (server, client)]:
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=(source, sink, sink is client), daemon=True).start()

    def _pass_on(self, source, sink, replies):
        writing = False
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if replies:
                    wrote, committed = bool(_WROTE.search(data)), writing and _COMMITTED in data
                    writing = (writing or wrote) and not committed
                    if (wrote or committed) and self.loses_reply(committed):
                        break
                sink.sendall(data)
        _close(source, sink)
        self._sockets.discard(source)
        source.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _close(self._listener)
        self._listener.close()


def _close(*sockets):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
