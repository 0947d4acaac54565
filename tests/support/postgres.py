"""Run a command beside a throwaway PostgreSQL, which IL7_TEST_POSTGRES names.

python -m tests.support.postgres pytest -m database
"""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.processes import free_port


def _programs():
    on_path = shutil.which("initdb")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        sys.exit("PostgreSQL is not installed. On Debian or Ubuntu: apt-get install postgresql")
    return found[-1].resolve().parent


@contextmanager
def throwaway_postgres():
    programs, port, password = _programs(), free_port(), secrets.token_hex(16)
    owner = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    with TemporaryDirectory(prefix="il7-postgres-") as folder:
        Path(folder, "password").write_text(password)
        if owner:
            for path in (folder, Path(folder, "password")):
                shutil.chown(path, owner)

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=owner, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-Uil7", "-Apassword", "--pwfile=password", "-EUTF8", "--locale=C", "-N")
        options = f"-p {port} -h 127.0.0.1 -k '' -c fsync=off -c max_connections=200"
        run("pg_ctl", "start", "--wait", "--log=log", "-o", options)
        try:
            yield f"postgresql://il7:{password}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


if __name__ == "__main__":
    with throwaway_postgres() as url:
        sys.exit(subprocess.call(sys.argv[1:], env=os.environ | {"IL7_TEST_POSTGRES": url}))
