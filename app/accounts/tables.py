"""The tables of people, tokens, and the ways in which they get in."""

import datetime as dt
from typing import Literal

from sqlalchemy import Enum, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app import clock
from app.actor import Role
from app.audit.trail import AuditKeys
from app.database import Base

_ROLE = Enum(Role, native_enum=False, values_callable=lambda roles: [r.value for r in roles])


class _Holder:
    """A user or a token."""

    id: Mapped[int] = mapped_column(primary_key=True)
    role: Mapped[Role] = mapped_column(_ROLE)
    created_at: Mapped[dt.datetime]

    @property
    def key(self) -> str:
        return f"{type(self).__name__.lower()}:{self.id}"

    @property
    def audit_keys(self) -> AuditKeys:
        return {"target": self.key}


class User(_Holder, Base):
    """A person's account. It is never deleted, so that the audit trail keeps its meaning."""

    __tablename__ = "users"

    username: Mapped[str] = mapped_column(unique=True)
    password_hash: Mapped[str | None]
    """None until the person has followed their one-time link."""
    sso_name: Mapped[str | None] = mapped_column(index=True, unique=True)
    """Their name at the organisation's sign-on. A person who has one has no password."""
    sso_subject: Mapped[str | None] = mapped_column(index=True, unique=True)
    """Who first signed in under that name."""
    disabled: Mapped[bool] = mapped_column(default=False)


class Token(_Holder, Base):
    __tablename__ = "tokens"

    name: Mapped[str]
    digest: Mapped[str] = mapped_column(unique=True)
    all_studies: Mapped[bool]
    expires_at: Mapped[dt.datetime]
    revoked_at: Mapped[dt.datetime | None]

    @property
    def state(self) -> Literal["active", "expired", "revoked"]:
        if self.revoked_at:
            return "revoked"
        return "active" if clock.now() < self.expires_at else "expired"


class Membership(Base):
    """Access to a study. It holds the code, so that it can be granted before the study exists."""

    __tablename__ = "memberships"

    holder: Mapped[str] = mapped_column(primary_key=True)
    study: Mapped[str] = mapped_column(primary_key=True)
    """`STUDY`, or `STUDY/SITE` for one site of it."""


class SignIn(Base):
    __tablename__ = "sign_ins"

    digest: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    started_at: Mapped[dt.datetime]
    last_seen_at: Mapped[dt.datetime]

    user: Mapped[User] = relationship(lazy="joined")


class PasswordLink(Base):
    """A link that sets a password once. With no user, it makes the first administrator."""

    __tablename__ = "password_links"

    digest: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    expires_at: Mapped[dt.datetime]

    user: Mapped[User | None] = relationship()


class PasswordAttempt(Base):
    """A recent try at a password that has not succeeded."""

    __tablename__ = "password_attempts"

    id: Mapped[int] = mapped_column(primary_key=True)
    username_digest: Mapped[str]
    """The name is stored as a hash, because people type passwords into the wrong box."""
    address: Mapped[str]
    at: Mapped[dt.datetime]
