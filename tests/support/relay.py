"""A relay on loopback in front of the test database, which can cut and stall what passes."""

import select
import socket
from contextlib import suppress
from dataclasses import dataclass, field
from threading import Event, Thread

from sqlalchemy import make_url


@dataclass(eq=False)
class Link:
    client: socket.socket
    server: socket.socket
    is_stalled: bool = False
    """For good: both ends stay open and hear nothing more, as behind a frozen proxy."""
    is_deaf: bool = False
    """The next reply is dropped, and the link is cut."""
    is_armed: bool = False

    def cut(self):
        for end in (self.client, self.server):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


@dataclass
class Trap:
    after: bytes
    fault: str
    sprung: Event = field(default_factory=Event)


class Relay:
    """Its `settings` name the same database as those it is given, through the relay."""

    def __init__(self, settings):
        url = make_url(settings.database_url)
        self._target = (url.host, url.port or 5432)
        self._listener = socket.create_server(("127.0.0.1", 0))
        url = url.set(host="127.0.0.1", port=self._listener.getsockname()[1])
        url = url.update_query_dict({"sslmode": "disable"}).render_as_string(hide_password=False)
        self.settings = settings.model_copy(update={"database_url": url})
        self.links, self.is_refusing = set(), False
        self._trap, self._closed = None, Event()

    def at_commit(self, after, fault):
        """Break the first commit of a transaction that has sent the text `after`.

        The fault is "lose reply", "lose reply and refuse" (new connections), "cut" or "stall".
        """
        self._trap = Trap(after.encode(), fault)
        return self._trap.sprung

    def cut_all(self):
        for link in list(self.links):
            link.cut()

    def stall_all(self):
        for link in list(self.links):
            link.is_stalled = True

    def __enter__(self):
        Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self.cut_all()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if self.is_refusing:
                    client.close()
                else:
                    Thread(target=self._carry, args=(client,), daemon=True).start()

    def _carry(self, client):
        with suppress(OSError), client, socket.create_connection(self._target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link = Link(client, server)
            self.links.add(link)
            try:
                while self._pass_on(link):
                    pass
            finally:
                self.links.discard(link)
            if link.is_stalled:
                self._closed.wait()

    def _pass_on(self, link):
        source = select.select([link.client, link.server], [], [])[0][0]
        data = source.recv(2**16)
        if source is link.client:
            self._watch(link, data)
        if not data or link.is_stalled or (link.is_deaf and source is link.server):
            return False
        (link.server if source is link.client else link.client).sendall(data)
        return True

    def _watch(self, link, data):
        if (trap := self._trap) is None:
            return
        link.is_armed = trap.after in data or (link.is_armed and b"ROLLBACK" not in data)
        if link.is_armed and b"COMMIT\0" in data:
            self._trap, link.is_armed = None, False
            link.is_deaf = trap.fault.startswith("lose reply")
            link.is_stalled = trap.fault == "stall"
            self.is_refusing = trap.fault.endswith("refuse")
            if trap.fault == "cut":
                link.cut()
            trap.sprung.set()
