import datetime as dt

from sqlalchemy import Enum, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.actor import Role
from app.database import Base

_ROLE = Enum(Role, native_enum=False, values_callable=lambda roles: [r.value for r in roles])


class User(Base):
    """Disabled but never deleted, so that the audit trail keeps its meaning."""

    __tablename__ = "users"

    id: Mapped[int] = mapped_column(primary_key=True)
    username: Mapped[str] = mapped_column(unique=True)
    role: Mapped[Role] = mapped_column(_ROLE)
    password_hash: Mapped[str | None]
    """None until the person has followed their one-time link."""
    sso_name: Mapped[str | None] = mapped_column(index=True, unique=True)
    """With one, they sign in at their organisation, and have no password."""
    sso_subject: Mapped[str | None] = mapped_column(index=True, unique=True)
    """Who first signed in under that name."""
    disabled: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[dt.datetime]

    @property
    def key(self) -> str:
        return f"user:{self.id}"


class Token(Base):
    __tablename__ = "tokens"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    digest: Mapped[str] = mapped_column(unique=True)
    role: Mapped[Role] = mapped_column(_ROLE)
    all_studies: Mapped[bool]
    created_at: Mapped[dt.datetime]
    expires_at: Mapped[dt.datetime]
    revoked_at: Mapped[dt.datetime | None]

    @property
    def key(self) -> str:
        return f"token:{self.id}"


class Membership(Base):
    """By the study's code, so that a token can be scoped before its study exists."""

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
    """Sets a password once. With no user, it makes the first administrator."""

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
    """Not the name itself: people type passwords into the wrong box."""
    address: Mapped[str]
    at: Mapped[dt.datetime]
