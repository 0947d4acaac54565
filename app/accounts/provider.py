"""Asks an OpenID Connect provider who someone is: the code flow, with PKCE.

One secret, kept in the browser's cookie, ties the two halves together. The state, the nonce and
the code verifier are derived from it, so any web process can finish what another began.
"""

import hmac
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote_plus, urlsplit

import httpx
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri  # type: ignore[import-untyped]
from authlib.oauth2.rfc7636 import create_s256_code_challenge  # type: ignore[import-untyped]
from authlib.oidc.core import CodeIDToken  # type: ignore[import-untyped]
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from app.accounts.single_sign_on import Identity
from app.errors import Forbidden, Unavailable
from app.settings import LOOPBACK, Settings, is_private_channel

_TIMEOUT_SECONDS = 5
_CLOCK_SKEW_SECONDS = 120
_SIGNATURES = JWSRegistry(
    algorithms=[f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)],
    strict_check_header=False,
)

log = logging.getLogger(__name__)


class Provider:
    def __init__(self, settings: Settings, return_url: str) -> None:
        self._settings, self._return_url = settings, return_url
        self._issuer, self._client_id = settings.oidc_issuer or "", settings.oidc_client_id or ""

    def sign_in_url(self, secret: str) -> str:
        with self._talking() as (_, metadata):
            url: str = prepare_grant_uri(
                _endpoint(metadata, "authorization_endpoint"),
                self._client_id,
                "code",
                self._return_url,
                scope="openid email profile",
                state=_derived(secret, "state"),
                nonce=_derived(secret, "nonce"),
                code_challenge=create_s256_code_challenge(_derived(secret, "verifier")),
                code_challenge_method="S256",
            )
        return url

    def identify(self, secret: str, state: str, code: str) -> Identity:
        """Who came back from the provider with this state and code."""
        if not code:
            raise Forbidden("Your organisation did not sign you in. Try again, or ask its IT desk.")
        expected = _derived(secret, "state").encode()
        if not (secret and hmac.compare_digest(state.encode(errors="replace"), expected)):
            raise Forbidden("This sign-in was begun elsewhere, or is out of date. Try again.")
        name = self._settings.oidc_claim
        with self._talking() as (http, metadata):
            tokens = self._redeem(http, metadata, code, _derived(secret, "verifier"))
            keys = KeySet.import_key_set(_json(http.get(_endpoint(metadata, "jwks_uri"))))
            claims = self._verified(tokens, keys, metadata["issuer"], _derived(secret, "nonce"))
            if name not in claims and "userinfo_endpoint" in metadata:
                bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
                more = _json(http.get(_endpoint(metadata, "userinfo_endpoint"), headers=bearer))
                claims = more | claims if more["sub"] == claims["sub"] else claims
        if not isinstance(claims.get(name), str):
            raise Forbidden(f"Your organisation did not send your “{name}”. Tell an administrator.")
        if name == "email" and claims.get("email_verified") in (False, "false"):
            raise Forbidden("Your organisation has not verified your email address.")
        return Identity(f"{claims['iss']} {claims['sub']}", claims[name])

    @contextmanager
    def _talking(self) -> Iterator[tuple[httpx.Client, dict[str, Any]]]:
        """A client, and the provider's description of itself."""
        issuer = self._issuer.rstrip("/")
        is_remote = urlsplit(issuer).hostname not in LOOPBACK  # Then a proxy may be needed.
        try:
            with httpx.Client(timeout=_TIMEOUT_SECONDS, trust_env=is_remote) as http:
                metadata = _json(http.get(f"{issuer}/.well-known/openid-configuration"))
                if str(metadata["issuer"]).rstrip("/") != issuer:
                    raise _unusable("it names another issuer than IL7_OIDC_ISSUER")
                yield http, metadata
        except httpx.HTTPStatusError as error:
            status, path = error.response.status_code, error.request.url.path
            raise _unusable(f"it answered {status} at {path}") from error
        except httpx.HTTPError as error:
            raise _unusable(f"it could not be reached: {type(error).__name__}") from error
        except JoseError as error:
            raise _unusable(f"its token was not valid: {error.error}") from error
        except (KeyError, TypeError, ValueError) as error:
            raise _unusable("its answer was not OpenID Connect") from error

    def _redeem(
        self, http: httpx.Client, metadata: dict[str, Any], code: str, verifier: str
    ) -> Any:
        form = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": self._return_url,
            "code_verifier": verifier,
        }
        url = _endpoint(metadata, "token_endpoint")
        secret = self._settings.oidc_client_secret
        methods = metadata.get("token_endpoint_auth_methods_supported", ["client_secret_basic"])
        if secret and "client_secret_basic" in methods:
            basic = (quote_plus(self._client_id), quote_plus(secret))
            return _json(http.post(url, data=form, auth=basic))
        form |= {"client_id": self._client_id} | ({"client_secret": secret} if secret else {})
        return _json(http.post(url, data=form))

    def _verified(self, tokens: Any, keys: KeySet, issuer: str, nonce: str) -> dict[str, Any]:
        token = jwt.decode(tokens["id_token"], keys, registry=_SIGNATURES)
        required = {"iss": {"values": [issuer]}, "aud": {"values": [self._client_id]}}
        ours = {
            "nonce": nonce,
            "client_id": self._client_id,
            "access_token": tokens["access_token"],
        }
        CodeIDToken(token.claims, token.header, required, ours).validate(leeway=_CLOCK_SKEW_SECONDS)
        return token.claims


def _derived(secret: str, purpose: str) -> str:
    return hmac.new(secret.encode(errors="replace"), purpose.encode(), "sha256").hexdigest()


def _json(response: httpx.Response) -> Any:
    return response.raise_for_status().json()


def _endpoint(metadata: dict[str, Any], name: str) -> str:
    if not is_private_channel(url := str(metadata[name])):
        raise _unusable(f"its {name} is not https")
    return url


def _unusable(cause: str) -> Unavailable:
    log.warning("Single sign-on failed: %s", cause)
    return Unavailable(
        f"Your organisation's sign-in did not work ({cause}). Try again, or tell an administrator."
    )
