"""`il7 serve` and `il7 worker`."""

import os
import signal
import socket
import sys
from threading import Event, Thread
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import notify, open_database
from app.errors import Unavailable

if TYPE_CHECKING:
    from app.database import Database


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    workers: Annotated[
        int, typer.Option(min=0, max=64, help="Worker processes to supervise. 0: none.")
    ] = 1,
    demo: Annotated[
        bool, typer.Option("--demo", help="Add a study of simulated patients.")
    ] = False,
) -> None:
    """Migrate the database, then serve the pages and the API."""
    import uvicorn

    from app.database import SERVER
    from app.jobs.supervisor import supervising
    from app.ops import logs

    logs.configure()
    # Uvicorn stops on this signal and then raises it again: unwind, so that workers are stopped.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with (
        open_database(SERVER) as database,
        _listen(host, port) as listener,
        supervising(database, workers),
    ):
        from app.main import create_app

        if demo:
            from app.demo import create_demo

            with database.session() as session:
                create_demo(session)
        config = uvicorn.Config(
            create_app(database),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_graceful_shutdown=5,
        )
        _announce(database, listener)
        uvicorn.Server(config).run([listener])


def worker(supervised: Annotated[bool, typer.Option(hidden=True)] = False) -> None:
    """Solve queued plans and tasks. With IL7_DATABASE_URL set, this may run on any machine."""
    from app.database import WORKER
    from app.jobs import supervisor
    from app.ops import logs

    if supervised:
        supervisor.stop_with_supervisor()
    logs.configure()
    with open_database(WORKER) as database:
        from app.jobs.worker import Worker
        from app.planning.planner import compile_kernels

        supervisor.require_support(database.settings)
        compile_kernels(notify)
        stop = Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            # In a thread, because the signal may arrive while this one holds the event's lock.
            signal.signal(number, lambda *_: Thread(target=stop.set).start())
        Worker(database, stop, logs.configure).run()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise Unavailable(
            f"Cannot listen on {host} port {port} ({cause}). Choose another --host or --port."
        ) from error
    # Connections inherit this. Without it, an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _announce(database: "Database", listener: socket.socket) -> None:
    from app.accounts.users import first_administrator_link

    host, port = listener.getsockname()[:2]
    is_local = host in ("127.0.0.1", "::1")
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = (
        database.settings.public_url or f"http://{f'[{host}]' if ':' in host else host}:{port}"
    )
    typer.echo(f"IL-7 Planner is at {address}")
    with database.session() as session:
        if path := first_administrator_link(session):
            typer.echo(f"Create the administrator with this one-time link:\n  {address}{path}")
    if not is_local and not database.settings.behind_tls:
        notify(
            "Warning: other machines can connect without encryption. Put a TLS proxy in front, "
            "and set IL7_PUBLIC_URL to its https address."
        )
