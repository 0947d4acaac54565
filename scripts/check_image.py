"""Build the Dockerfile with no image registry, and check that the image works.

Run `make image` as root on Debian, after `apt-get install buildah mmdebstrap`. The base image is
a stand-in for the Dockerfile's own, made from the host's Debian mirror and kept in `build/`.
The check serves, solves patient B, and reads that plan back from a second container that shares
only the first one's volume.
"""

import ast
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
BASE_ARCHIVE = ROOT / "build" / "image-base.tar"
IMAGE = "il7-planner"
PATIENT_B_COST = 9.66


def output(*command: object) -> str:
    """Run a command, and return what it prints."""
    return subprocess.check_output([str(part) for part in command], text=True).strip()


def bootstrap_base() -> None:
    """Write an archive of a minimal Debian whose `python` and `pip` are in /usr/local."""
    sources = ["--format", "$(REPO_URI)", "Identifier: Packages", "Label: Debian"]
    mirrors = output("apt-get", "indextargets", *sources).split()
    if not mirrors:
        sys.exit("apt knows no Debian mirror. Run apt-get update first.")
    BASE_ARCHIVE.parent.mkdir(exist_ok=True)
    unfinished = BASE_ARCHIVE.with_suffix(".unfinished.tar")
    output(
        "mmdebstrap",
        "--variant=apt",
        "--include=python3,python3-venv,ca-certificates,netbase,tzdata",
        '--customize-hook=chroot "$1" python3 -m venv /usr/local',
        "bookworm",
        unfinished,
        mirrors[0],
    )
    unfinished.rename(BASE_ARCHIVE)


def pip_mounts(folder: Path) -> list[str]:
    """Return the mounts that let the build reach the host's package index. No layer keeps them."""
    settings = {}
    for line in output(sys.executable, "-m", "pip", "config", "list").splitlines():
        name, _, value = line.partition("=")
        section, _, key = name.partition(".")
        is_for_network = key in ("index-url", "proxy", "trusted-host", "cert")
        if is_for_network and (section == ":env:" or key not in settings):
            settings[key] = ast.literal_eval(value)
    mounts = [f"--volume={folder / 'pip.conf'}:/etc/pip.conf:ro"]
    if "cert" in settings:
        mounts.append(f"--volume={settings['cert']}:/etc/pip.crt:ro")
        settings["cert"] = "/etc/pip.crt"
    lines = ["[global]", *(f"{key} = {value}" for key, value in settings.items())]
    (folder / "pip.conf").write_text("\n".join(lines))
    return mounts


class Store:
    """A throwaway store of images and containers, which needs no daemon."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.volume = folder / "volume"
        self.volume.mkdir(mode=0o700)
        self.buildah = ["buildah", "--storage-driver=vfs"]
        self.buildah += [f"--root={folder / 'root'}", f"--runroot={folder / 'run'}"]

    def build(self) -> None:
        [base_name] = re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
        base = output(*self.buildah, "from", "scratch")
        output(*self.buildah, "add", base, BASE_ARCHIVE, "/")
        output(*self.buildah, "config", "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin", base)
        output(*self.buildah, "commit", "--rm", base, base_name)
        options = ["--pull=never", "--format=docker", f"--tag={IMAGE}", *pip_mounts(self.folder)]
        subprocess.run([*self.buildah, "build", *options, ROOT], check=True)

    def image_config(self) -> Any:
        image = json.loads(output(*self.buildah, "inspect", "--type=image", IMAGE))
        return image["Docker"]["config"]

    def new_container(self) -> list[str]:
        """Return the prefix that runs a command in a new container, with the volume mounted."""
        container = output(*self.buildah, "from", "--pull=never", IMAGE)
        # Buildah would put a volume of its own over ours. Docker does not.
        output(*self.buildah, "config", "--volume=/data-", container)
        return [*self.buildah, "run", f"--volume={self.volume}:/data:U", container, "--"]


@contextmanager
def serving(container: list[str], config: Any) -> Iterator[str]:
    """Run the image's own command until its own health check passes, and yield its address."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = str(listener.getsockname()[1])
    # The container shares the host's network, so it must listen on loopback only.
    serve = [*container, *config["Cmd"], "--host", "127.0.0.1", "--port", port]
    health_check = [part.replace("8000", port) for part in config["Healthcheck"]["Test"][1:]]
    server = subprocess.Popen(serve, stdin=subprocess.DEVNULL, start_new_session=True)
    try:
        deadline = time.monotonic() + 300
        while not is_listening(int(port)):
            if server.poll() is not None or time.monotonic() > deadline:
                sys.exit("The server did not start.")
            time.sleep(0.5)
        url = f"http://127.0.0.1:{port}"
        fetch(f"{url}/healthz")
        output(*container, *health_check)
        yield url
    finally:
        print("Killing the server. Buildah reports this as an error.", flush=True)
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGTERM)
        server.wait()
    if is_listening(int(port)):
        sys.exit("The server did not stop.")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(url: str, token: str = "", body: bytes | None = None) -> bytes:
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    request = urllib.request.Request(url, body, headers if token else {})
    with without_proxy.open(request, timeout=300) as answer:
        return bytes(answer.read())


def check(claim: str, holds: bool) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def check_image(store: Store) -> None:
    config, first = store.image_config(), store.new_container()
    check("it does not run as root", output(*first, "id", "--user") != "0")
    check("it declares /data as a volume", "/data" in config["Volumes"])
    with serving(first, config) as url:
        check("it serves the sign-in page", b"<form" in fetch(f"{url}/sign-in"))
        token = output(*first, "il7", "token", "create", "--name=check", "--role=clinician")
        request = (ROOT / "examples" / "patient-b.json").read_bytes()
        path = "/api/v1/plans/" + json.loads(fetch(f"{url}/api/v1/plans", token, request))["id"]
        result = json.loads(fetch(f"{url}{path}?wait=240", token))["result"]
        cost = round(result["expected_cost"], 2) if result else None
        check(f"patient B costs {PATIENT_B_COST} (found {cost})", cost == PATIENT_B_COST)
        check("it draws a chart", b"chart" in fetch(url + path.removeprefix("/api/v1"), token))
        check("it prints a PDF", fetch(f"{url}{path}/schedule.pdf", token).startswith(b"%PDF"))
    with serving(store.new_container(), config) as url:
        kept = json.loads(fetch(f"{url}{path}", token))["result"]
        check("a new container has the token and the plan", kept == result)


def main() -> None:
    if os.geteuid() != 0 or not all(map(shutil.which, ("buildah", "mmdebstrap"))):
        sys.exit("Run this as root, after: apt-get install buildah mmdebstrap")
    os.environ["BUILDAH_ISOLATION"] = "chroot"
    if not BASE_ARCHIVE.exists():
        bootstrap_base()
    with TemporaryDirectory(prefix="il7-image-") as folder:
        store = Store(Path(folder))
        store.build()
        print(output(*store.buildah, "images"), flush=True)
        check_image(store)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(str(error))
