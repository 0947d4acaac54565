"""Real `il7` processes on loopback, for tests and benchmarks."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from app.database import Database
from tests.support.accounts import PASSWORD, add_token, add_user, bearer
from tests.support.databases import empty_database

IL7 = str(Path(sys.executable).with_name("il7"))


def environment(settings):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("IL7_")}
    chosen = {f"IL7_{key.upper()}": str(value) for key, value in settings if value}
    return inherited | chosen


def run_il7(settings, *arguments, **options):
    command = [IL7, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(settings), capture_output=True, text=True, timeout=300, **options
    )


def wait_until(condition, what, seconds=240):
    """Return the condition's first true value. Polling backs off, to leave the CPU to the work."""
    deadline, pause = time.monotonic() + seconds, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(pause := min(1.3 * pause, 0.2))
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def peak_megabytes(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(self, settings, *command):
        self.settings, self.command = settings, [str(part) for part in command]
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        self.log_file = settings.data_dir / f"output-{id(self)}.log"

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                env=environment(self.settings),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def output(self):
        return self.log_file.read_text()

    def kill(self):
        """SIGKILL for it and all that it started."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Server(Process):
    """`il7 serve`, with the given options."""

    password = PASSWORD

    def __init__(self, settings, *options):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.database = Database(settings)
        super().__init__(settings, IL7, "serve", "--port", self.port, *options)

    def start(self):
        super().start()
        try:
            wait_until(self._answers, "the server to answer")
        except BaseException:
            self.kill()
            raise

    def _answers(self):
        assert self.process.poll() is None, self.output
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return httpx.get(f"{self.url}/healthz", timeout=240, trust_env=False).is_success
        return False

    def user(self, role, studies=(), username=None):
        """The name of a new account, whose password is `self.password`."""
        with self.database.session() as session:
            return add_user(session, role, studies, username).username

    def token(self, role="clinician", studies=None):
        with self.database.session() as session:
            return add_token(session, role, studies)

    def client(self, role="clinician", studies=None):
        headers = bearer(self.token(role, studies))
        return httpx.Client(base_url=self.url, headers=headers, timeout=240, trust_env=False)

    def __exit__(self, *_):
        self.kill()
        self.database.close()


@contextmanager
def server_with_admin(folder):
    """Run `il7 serve` with its worker, on a new database that has the account `admin`."""
    with empty_database(folder) as settings, Server(settings) as server:
        server.user("admin", username="admin")
        yield server
