"""Messages from other processes on this machine to the one that runs the search."""

import secrets
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from typing import Any, NamedTuple

import cloudpickle

UNREACHABLE = (OSError, EOFError, AuthenticationError)


class Address(NamedTuple):
    socket: str
    key: bytes

    def send(self, *request: Any) -> Any:
        """Waits for the answer."""
        with Client(self.socket, authkey=self.key) as connection:
            connection.send_bytes(cloudpickle.dumps(request))
            return connection.recv()


class Post:
    """Answers each request with `deliver`. Only those who were given its address have the key."""

    def __init__(self, deliver: Callable[..., Any]) -> None:
        self._deliver, self._open = deliver, True
        self.address = Address("", secrets.token_bytes(32))
        # Linux has sockets without a file, so a kill leaves nothing behind.
        name = f"\0hybridplug-{secrets.token_hex(8)}" if sys.platform == "linux" else None
        with suppress(OSError):  # as under a very long TMPDIR; senders can do without it
            self._listener = Listener(name, backlog=1024, authkey=self.address.key)
            self.address = self.address._replace(socket=name or self._listener.address)
            threading.Thread(target=self._serve, name="hybridplug-reports", daemon=True).start()

    def close(self) -> None:
        self._open = False
        with suppress(*UNREACHABLE):
            Client(self.address.socket).close()  # wakes the thread

    def _serve(self) -> None:
        with self._listener:
            while self._open:
                # The sender of a request that cannot be read gets an EOFError.
                with suppress(Exception), self._listener.accept() as connection:
                    connection.send(self._deliver(*connection.recv()))
