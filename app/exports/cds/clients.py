"""The EHRs that may call, as IL7_CDS_CLIENTS lists them, and the JWT that each signs for a call.

Only configured keys are used. A key, or the address of one, in the JWT's header is never followed.
"""

import datetime as dt
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self, cast

from joserfc import jws, jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet, KeySetSerialization
from pydantic import AfterValidator, Field, model_validator
from sqlalchemy import delete
from sqlalchemy.exc import IntegrityError

from app import clock
from app.accounts.memberships import checked_scopes
from app.accounts.secrets import digest
from app.accounts.signatures import SIGNATURES
from app.actor import Actor, Role
from app.database import Session
from app.errors import FieldValueError, InvalidInput, Refusal
from app.exports.cds.tables import SpentJwt
from app.planning.fields import Input, validated
from app.settings import origin_of

CLOCK_SKEW = dt.timedelta(seconds=60)
LONGEST_LIFE = dt.timedelta(hours=24)
_ACTOR_PREFIX = "ehr:"


def _origin(url: str) -> str:
    """Return the address as a browser sends it in `Origin`."""
    origin = origin_of(url, "https://ehr.example.org")
    if "*" in url:
        raise ValueError("Name each origin in full, without *.")
    return origin.removesuffix(":443" if origin.startswith("https:") else ":80")


def _scopes(studies: list[str]) -> list[str]:
    try:
        return sorted(checked_scopes(studies))
    except InvalidInput as error:
        raise ValueError(error.errors[0].message) from None


def _public_keys(jwks: dict[str, Any]) -> dict[str, Any]:
    try:
        keys = KeySet.import_key_set(cast(KeySetSerialization, jwks))
    except (JoseError, LookupError, TypeError, ValueError):
        raise ValueError('Give the EHR\'s JWK Set: {"keys": [...]}.') from None
    if any(key.is_private for key in keys):
        raise ValueError("This holds a private or shared key. Give only public keys.")
    kids = [key.get("kid") for key in jwks["keys"]]
    if not all(kids) or len(set(kids)) < len(kids):
        raise ValueError("Each key needs a kid of its own.")
    return jwks


class CdsClient(Input):
    """One EHR, with patient ids of its own."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,40}$")]
    issuer: Annotated[str, Field(min_length=1)]
    tenant: str | None = None
    studies: Annotated[list[str], Field(min_length=1), AfterValidator(_scopes)]
    """Each is `STUDY`, or `STUDY/SITE` for one site of it."""
    origins: list[Annotated[str, AfterValidator(_origin)]] = []
    jwks: Annotated[dict[str, Any], AfterValidator(_public_keys)]

    @property
    def keys(self) -> KeySet:
        return KeySet.import_key_set(cast(KeySetSerialization, self.jwks))

    def serves(self, study: str) -> bool:
        return any(scope.partition("/")[0] == study for scope in self.studies)


class CdsClients(Input):
    clients: list[CdsClient]

    @model_validator(mode="after")
    def _are_distinct(self) -> Self:
        if len({client.name for client in self.clients}) < len(self.clients):
            raise FieldValueError("clients", "Two clients have the same name.")
        if len({(client.issuer, client.tenant) for client in self.clients}) < len(self.clients):
            raise FieldValueError("clients", "Two clients have the same issuer and tenant.")
        return self


def configured_clients(file: Path | None) -> list[CdsClient]:
    """Read and check the file of clients. Without a file, there are none."""
    if file is None:
        return []
    try:
        return validated(CdsClients, json.loads(file.expanduser().read_bytes())).clients
    except OSError as error:
        fault = f"{error.strerror}."
    except ValueError as error:
        fault = f"This is not valid JSON: {error}."
    except InvalidInput as error:
        fault = str(error)
    raise InvalidInput.at("IL7_CDS_CLIENTS", f"{file}: {fault}")


class Untrusted(Refusal):
    """The JWT does not prove that a configured client is making this call."""


def actor_for_jwt(
    session: Session, clients: Sequence[CdsClient], token: str, endpoint: str
) -> Actor:
    """Return the client that signed `token` for `endpoint`, as a monitor of its studies."""
    try:
        client = _claimed_client(clients, token)
        claims = _verified_claims(client, token, endpoint)
    except JoseError as error:
        raise Untrusted(f"This JWT is refused: {error.description or error.error}.") from None
    except (ValueError, TypeError, RecursionError):
        raise Untrusted("This is not a signed JWT.") from None
    _refuse_replay(session, claims)
    name = f"{client.name} (CDS Hooks)"
    return Actor.within(_ACTOR_PREFIX + client.name, name, Role.MONITOR, client.studies)


def ehr_of(actor: Actor) -> str | None:
    return actor.key.removeprefix(_ACTOR_PREFIX) if actor.key.startswith(_ACTOR_PREFIX) else None


def _claimed_client(clients: Sequence[CdsClient], token: str) -> CdsClient:
    """Find the client by issuer and tenant, since tenants share keys but not patient ids."""
    unverified = jws.extract_compact(token.encode(), registry=SIGNATURES)
    claims, header = json.loads(unverified.payload), unverified.protected
    if not (isinstance(claims, dict) and isinstance(header, dict)):
        raise ValueError
    if not header.get("kid") or str(header.get("typ")).upper() != "JWT":
        raise Untrusted("A JWT's header needs a kid, and the typ JWT.")
    for client in clients:
        if (client.issuer, client.tenant) == (claims.get("iss"), claims.get("tenant")):
            return client
    raise Untrusted("No client in IL7_CDS_CLIENTS has this JWT's iss and tenant.")


def _verified_claims(client: CdsClient, token: str, endpoint: str) -> jwt.Claims:
    claims = jwt.decode(token, client.keys, registry=SIGNATURES).claims
    needed: jwt.ClaimsOption = {"essential": True}
    now, skew = int(clock.now().timestamp()), int(CLOCK_SKEW.total_seconds())
    rules = jwt.JWTClaimsRegistry(now, skew, aud=needed, exp=needed, iat=needed, jti=needed)
    rules.validate(claims)
    if endpoint not in ([claims["aud"]] if isinstance(claims["aud"], str) else claims["aud"]):
        raise Untrusted(f"This JWT's aud must be the address that is called: {endpoint}")
    if claims["exp"] > now + skew + LONGEST_LIFE.total_seconds():
        raise Untrusted("This JWT's exp must be in seconds, and at most 24 hours ahead.")
    return claims


def _refuse_replay(session: Session, claims: jwt.Claims) -> None:
    # Twice the skew, since the servers' own clocks may differ as well.
    session.execute(delete(SpentJwt).where(SpentJwt.expires_at < clock.now() - 2 * CLOCK_SKEW))
    name = digest(json.dumps([claims["iss"], claims["jti"]]))
    session.add(SpentJwt(digest=name, expires_at=dt.datetime.fromtimestamp(claims["exp"], dt.UTC)))
    try:
        session.commit()
    except IntegrityError:
        session.rollback()
        raise Untrusted("This JWT's jti has been used. Sign a new JWT for each call.") from None
