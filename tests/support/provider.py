"""An OpenID Connect provider on loopback."""

import warnings
from contextlib import contextmanager

with warnings.catch_warnings(record=True):  # It uses parts of Authlib that are deprecated.
    from oidc_provider_mock import run_server_in_thread


@contextmanager
def provider_on_loopback():
    """Gives the settings that name it."""
    with run_server_in_thread(require_nonce=True) as server:
        issuer = f"http://127.0.0.1:{server.server_port}"
        yield {"oidc_issuer": issuer, "oidc_client_id": "il7", "oidc_client_secret": "a b+c"}
