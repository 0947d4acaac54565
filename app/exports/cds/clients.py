"""The EHRs that may call with a signed JWT, as the file named by IL7_CDS_CLIENTS lists them."""

import json
from pathlib import Path
from typing import Annotated, Any, Self, cast

from joserfc.errors import JoseError
from joserfc.jwk import KeySet, KeySetSerialization
from pydantic import AfterValidator, Field, model_validator

from app.accounts.memberships import checked_scopes
from app.errors import FieldValueError, InvalidInput
from app.planning.fields import Input, validated
from app.settings import origin_of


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
