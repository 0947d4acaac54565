"""Checks the JWT that a CDS client signs for each call.

Only configured keys are used. A key, or the address of one, in the JWT's header is never followed.
"""

import datetime as dt
import json
from collections.abc import Sequence

from joserfc import jws, jwt
from joserfc.errors import JoseError
from sqlalchemy import delete
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from app import clock
from app.accounts.secrets import digest
from app.accounts.signatures import SIGNATURES
from app.actor import Actor, Role
from app.errors import Refusal
from app.exports.cds.clients import CdsClient
from app.exports.cds.tables import SpentJwt

CLOCK_SKEW = dt.timedelta(seconds=60)
LONGEST_LIFE = dt.timedelta(hours=24)

_ACTOR_PREFIX = "ehr:"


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
    """Return the name of the client, if the actor came with a JWT."""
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
