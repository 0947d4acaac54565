"""What the environment decides, and where the application's own files are."""

import re
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from platformdirs import user_data_path
from pydantic import AfterValidator, Field, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

_PACKAGE = Path(__file__).parent
# A wheel carries the three data folders inside the package; a checkout has them beside it.
_DATA_ROOT = _PACKAGE if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent
TEMPLATES_DIR = _DATA_ROOT / "templates"
STATIC_DIR = _DATA_ROOT / "static"
MIGRATIONS_DIR = _DATA_ROOT / "migrations"

LOOPBACK = ("localhost", "127.0.0.1", "::1")


def is_private_channel(url: str) -> bool:
    """Return whether what is sent to `url` is encrypted, or stays on this machine."""
    parts = urlsplit(url)
    is_local = parts.scheme == "http" and parts.hostname in LOOPBACK
    return is_local or (parts.scheme == "https" and bool(parts.hostname))


def _postgres_url(url: str) -> str:
    scheme, _, address = url.partition("://")
    if scheme not in ("postgresql", "postgres", "postgresql+psycopg"):
        raise ValueError(
            "Give postgresql://USER:PASSWORD@HOST/DATABASE, or leave it unset for SQLite."
        )
    return f"postgresql+psycopg://{_with_hosts_in_query(address)}"


def _with_hosts_in_query(address: str) -> str:
    """Rewrite libpq's `a:1,b:2/db` as `/db?host=a,b&port=1,2`, which SQLAlchemy can parse."""
    parts = re.fullmatch(r"((?:[^:/]*(?::[^@]*)?@)?)([^/?]*)([^?]*)\??(.*)", address, re.DOTALL)
    assert parts  # Each part may be empty.
    user, hosts, path, query = parts.groups()
    found = [re.fullmatch(r"(\[.+]|[^:]*)(?::([0-9]*))?", host) for host in hosts.split(",")]
    if not all(found):
        raise ValueError("Write each host as HOST or HOST:PORT, with commas between them.")
    if "," not in hosts and "%" not in hosts:
        return address
    names, ports = zip(*(each.groups("") for each in found if each), strict=True)
    moved = "host=" + ",".join(name.strip("[]") for name in names)
    if any(ports):
        moved += "&port=" + ",".join(ports)
    return f"{user}{path or '/'}?{moved}&{query}".rstrip("&")


def origin_of(url: str, example: str = "https://il7.example.org") -> str:
    """Return the scheme and host in lower case. Refuse an address that has a path."""
    parts = urlsplit(url.lower())
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.path.strip("/"):
        raise ValueError(f"Give a scheme and a host with no path: {example}")
    return f"{parts.scheme}://{parts.netloc}"


def _issuer(url: str) -> str:
    if not is_private_channel(url):
        raise ValueError("Give the provider's https address: https://login.example.org")
    return url


_Dir = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
_DatabaseUrl = Annotated[str, AfterValidator(_postgres_url)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="IL7_", env_ignore_empty=True, frozen=True)

    data_dir: _Dir = Field(default_factory=lambda: user_data_path("il7-planner", appauthor=False))
    database_url: _DatabaseUrl | None = Field(default=None, repr=False)
    public_url: Annotated[str, AfterValidator(origin_of)] | None = None
    """The address that people type, when it is not the loopback one."""
    oidc_issuer: Annotated[str, AfterValidator(_issuer)] | None = None
    """The OpenID Connect provider. Without one there is no single sign-on."""
    oidc_client_id: str | None = Field(default=None, validate_default=True)
    oidc_client_secret: str | None = Field(default=None, repr=False)
    oidc_claim: str = "email"
    """The claim that holds the name by which an administrator knows a person."""
    oidc_trust_email: bool = False
    """Accept an email address that the provider marks as unverified."""
    cds_clients: Path | None = None
    """The JSON file of the EHRs that may call CDS Hooks with a signed JWT."""
    font_dir: Path | None = None
    """More fonts for PDFs."""

    @field_validator("oidc_client_id")
    @classmethod
    def _goes_with_an_issuer(cls, client_id: str | None, info: ValidationInfo) -> str | None:
        if bool(client_id) != bool(info.data.get("oidc_issuer")):
            raise ValueError("Give this together with IL7_OIDC_ISSUER, or give neither.")
        return client_id

    @property
    def sqlite_file(self) -> Path:
        return self.data_dir / "il7.sqlite"

    @property
    def behind_tls(self) -> bool:
        return (self.public_url or "").startswith("https:")
