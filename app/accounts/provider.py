"""Asks an OpenID Connect provider who someone is, by the code flow with PKCE.

Each attempt has one secret, kept in a cookie. The state, the nonce and the code verifier are
derived from it, so any web process can finish what another began.

Clinic computers are shared, and the provider's own session outlives ours. So every attempt asks
the provider to authenticate the person again, and the token's `auth_time` must show that it did.
"""

import hmac
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote_plus, urlsplit

import httpx
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri  # type: ignore[import-untyped]
from authlib.oauth2.rfc7636 import create_s256_code_challenge  # type: ignore[import-untyped]
from authlib.oidc.core import CodeIDToken  # type: ignore[import-untyped]
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet

from app import clock
from app.accounts.sign_ins import Identity, SignOnAttempt
from app.accounts.signatures import SIGNATURES
from app.errors import Forbidden, Unavailable
from app.settings import LOOPBACK, Settings, is_private_channel

_TIMEOUT_SECONDS = 5
_CLOCK_SKEW_SECONDS = 120
_ROUNDING_SECONDS = 3

log = logging.getLogger(__name__)


class Provider:
    def __init__(self, settings: Settings, return_url: str) -> None:
        self._settings, self._return_url = settings, return_url
        self._issuer, self._client_id = settings.oidc_issuer or "", settings.oidc_client_id or ""

    def sign_in_url(self, attempt: SignOnAttempt) -> str:
        with self._connection() as (_, metadata):
            url: str = prepare_grant_uri(
                _endpoint(metadata, "authorization_endpoint"),
                self._client_id,
                "code",
                self._return_url,
                scope="openid email profile",
                state=attempt.derive("state"),
                nonce=attempt.derive("nonce"),
                code_challenge=create_s256_code_challenge(attempt.derive("verifier")),
                code_challenge_method="S256",
                prompt="login",
                max_age="0",
            )
        return url

    def identify(self, attempt: SignOnAttempt | None, answer: Mapping[str, str]) -> Identity:
        """Return who came back from the provider with `answer`, the query of the redirect."""
        state = answer.get("state", "").encode(errors="replace")
        is_ours = attempt and hmac.compare_digest(state, attempt.derive("state").encode())
        if "error" in answer:
            # Anyone can write a link, so without our state only a bare error code is repeated.
            code = answer["error"] if re.fullmatch(r"[a-z_]{1,40}", answer["error"]) else "refused"
            raise _refused(
                "Your organisation did not sign you in. Its answer was "
                f"“{_stated_error(answer) if is_ours else code}”. Try again, or ask its IT desk."
            )
        if not (attempt and is_ours and answer.get("code")):
            raise Forbidden("This sign-in took too long, or began in another browser. Try again.")
        name = self._settings.oidc_claim
        with self._connection() as (http, metadata):
            tokens = self._redeem(http, metadata, answer["code"], attempt.derive("verifier"))
            keys = KeySet.import_key_set(_json(http.get(_endpoint(metadata, "jwks_uri"))))
            claims = self._verify(tokens, keys, metadata["issuer"], attempt.derive("nonce"))
            _require_fresh(claims, attempt, metadata)
            if name not in claims and "userinfo_endpoint" in metadata:
                bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
                more = _json(http.get(_endpoint(metadata, "userinfo_endpoint"), headers=bearer))
                claims = more | claims if more["sub"] == claims["sub"] else claims
        if not isinstance(claims.get(name), str):
            raise _refused(f"Your organisation did not send your “{name}”. Tell an administrator.")
        is_unverified = name == "email" and claims.get("email_verified") in (False, "false")
        if is_unverified and not self._settings.oidc_trust_email:
            raise _refused(
                "Your organisation has not verified your email address. Ask its IT desk to mark "
                "the address as verified (in Keycloak, this is “Trust Email”). If people cannot "
                "change their own address there, an administrator can set IL7_OIDC_TRUST_EMAIL=1."
            )
        return Identity(f"{claims['iss']} {claims['sub']}", claims[name])

    @contextmanager
    def _connection(self) -> Iterator[tuple[httpx.Client, dict[str, Any]]]:
        """Yield a client and the provider's metadata, and turn each failure into a refusal."""
        issuer = self._issuer.rstrip("/")
        is_remote = urlsplit(issuer).hostname not in LOOPBACK  # Then a proxy may be needed.
        try:
            with httpx.Client(timeout=_TIMEOUT_SECONDS, trust_env=is_remote) as http:
                metadata = _json(http.get(f"{issuer}/.well-known/openid-configuration"))
                if str(metadata["issuer"]).rstrip("/") != issuer:
                    raise _unusable("Its issuer is not the one in IL7_OIDC_ISSUER")
                yield http, metadata
        except httpx.HTTPStatusError as error:
            cause = f"It answered {error.response.status_code} at {error.request.url.path}"
            with suppress(AttributeError, ValueError):  # The body may not be a JSON object.
                cause += f" ({_stated_error(error.response.json()) or 'no reason'})"
            raise _unusable(cause) from error
        except httpx.HTTPError as error:
            raise _unusable(f"It could not be reached ({type(error).__name__})") from error
        except JoseError as error:
            cause = error.description or error.error
            raise _unusable(f"Its token was not valid ({cause})") from error
        except (KeyError, TypeError, ValueError) as error:
            raise _unusable("Its answer was not OpenID Connect") from error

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

    def _verify(self, tokens: Any, keys: KeySet, issuer: str, nonce: str) -> dict[str, Any]:
        token = jwt.decode(tokens["id_token"], keys, registry=SIGNATURES)
        required = {"iss": {"values": [issuer]}, "aud": {"values": [self._client_id]}}
        ours = {
            "nonce": nonce,
            "client_id": self._client_id,
            "access_token": tokens["access_token"],
        }
        # Authlib knows the hash that goes with Ed25519 only by the algorithm's older name.
        header = {"alg": token.header["alg"].replace("Ed25519", "EdDSA")}
        now = int(clock.now().timestamp())
        try:
            CodeIDToken(token.claims, header, required, ours).validate(now, _CLOCK_SKEW_SECONDS)
        except JoseError as error:
            ahead = token.claims.get("iat", now) - now
            if abs(ahead) <= _CLOCK_SKEW_SECONDS:
                raise
            raise _unusable(
                f"Its clock is {abs(ahead):.0f} seconds "
                f"{'ahead of' if ahead > 0 else 'behind'} this server's. One of them is wrong"
            ) from error
        return token.claims


def _require_fresh(
    claims: dict[str, Any], attempt: SignOnAttempt, metadata: dict[str, Any]
) -> None:
    """Refuse a token unless the person authenticated during this attempt."""
    if "auth_time" not in claims and "auth_time" not in metadata.get("claims_supported", ()):
        log.warning("Single sign-on: the provider sends no auth_time, so it may reuse a session.")
        return
    # Each side of the comparison uses one clock, so it holds when the two clocks differ.
    if claims["iat"] - claims.get("auth_time", 0) > attempt.age_seconds + _ROUNDING_SECONDS:
        raise _refused(
            "Your organisation used an earlier sign-in, which may be another person's. "
            "Sign out of your organisation's account in this browser. Then try again."
        )


def _stated_error(answer: Mapping[str, Any]) -> str:
    """Return the error of an OAuth answer as one short line, which is safe to log."""
    text = ": ".join(str(answer[key]) for key in ("error", "error_description") if answer.get(key))
    return "".join(c if c.isprintable() else " " for c in text[:300])


def _json(response: httpx.Response) -> Any:
    return response.raise_for_status().json()


def _endpoint(metadata: dict[str, Any], name: str) -> str:
    if not is_private_channel(url := str(metadata[name])):
        raise _unusable(f"Its {name} is not https")
    return url


def _refused(message: str) -> Forbidden:
    log.warning("Single sign-on refused: %s", message)
    return Forbidden(message)


def _unusable(cause: str) -> Unavailable:
    log.warning("Single sign-on failed: %s", cause)
    return Unavailable(
        f"Your organisation's sign-in did not work. {cause}. Try again, or tell an administrator."
    )
