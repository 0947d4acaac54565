"""Where a request came from, and where it may be sent back to."""

import re

from fastapi import Request

# Browsers read `//host` and `/\host` as another site.
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")


def local_path(wanted: str, otherwise: str = "/") -> str:
    """`wanted`, if it is a path on this site."""
    return wanted if _LOCAL_PATH.fullmatch(wanted) else otherwise


def client_address(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def origin(request: Request) -> str:
    """This site's scheme and host, as people type them."""
    return str(request.app.state.settings.public_url or request.base_url).rstrip("/")
