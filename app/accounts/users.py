"""People's accounts: what an administrator grants, and the one-time links that set a password.

Each person chooses their own password. There is no default one.
"""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from sqlalchemy import delete, select

from app import clock
from app.accounts import passwords, sign_ins
from app.accounts.memberships import set_studies, studies_of
from app.accounts.secrets import digest, new_secret
from app.accounts.tables import PasswordLink, SignIn, User
from app.actor import Role
from app.audit import trail
from app.database import Session, lock
from app.errors import Conflict, InvalidInput, NotFound, Stale

LINK_LIFETIME = dt.timedelta(days=3)
_USERNAME = re.compile(r"[\w.@+-]{1,64}")
_MAX_SSO_NAME = 255


@dataclass(frozen=True)
class Access:
    role: Role
    studies: tuple[str, ...]
    """Each is `STUDY`, or `STUDY/SITE` for one site of it."""
    disabled: bool = False
    sso_name: str = ""
    """Empty for an account with a password."""

    @property
    def version(self) -> str:
        """Return a digest, which a form sends back to show which state it was edited from."""
        return digest(repr((self.role.value, sorted(self.studies), self.disabled, self.sso_name)))

    @property
    def is_local_admin(self) -> bool:
        return self.role is Role.ADMIN and not self.disabled and not self.sso_name


def access_of(session: Session, user: User) -> Access:
    studies = tuple(sorted(studies_of(session, user.key)))
    return Access(user.role, studies, user.disabled, user.sso_name or "")


def account_of(session: Session) -> User:
    return session.scalars(select(User).where(User.username == session.actor.name)).one()


def list_users(session: Session) -> Sequence[User]:
    session.actor.require_admin()
    return session.scalars(select(User).order_by(User.username)).all()


def get_user(session: Session, username: str) -> User:
    session.actor.require_admin()
    query = select(User).where(User.username == username.strip().lower())
    user = session.scalar(query.execution_options(populate_existing=True))
    if user is None:
        raise NotFound(f"There is no account named “{username}”.")
    return user


def create_user(session: Session, username: str, access: Access) -> str | None:
    """Add an account, and return the path of its password link unless it uses single sign-on."""
    session.actor.require_admin()
    lock(session, "accounts")
    user = _add(session, username, access)
    granted = {"username": user.username, **asdict(access)}
    trail.record(session, "user.created", user, new=granted)
    path = None if user.sso_name else issue_link(session, user)
    session.commit()
    return path


def change_access(
    session: Session, username: str, access: Access, *, version: str, reason: str = ""
) -> None:
    session.actor.require_admin()
    lock(session, "accounts")
    user = get_user(session, username)
    before = access_of(session, user)
    if version != before.version:
        raise Stale("Someone changed this account after you opened it. Reload it, and edit again.")
    if access.version == before.version:
        return
    if user.key == session.actor.key and (access.disabled or access.role is not Role.ADMIN):
        raise Conflict("You cannot remove your own access. Ask another administrator to do it.")
    if before.is_local_admin and not access.is_local_admin:
        _require_another_local_admin(session, user)
    _set_sso_name(session, user, access.sso_name)
    user.role, user.disabled = access.role, access.disabled
    set_studies(session, user.key, access.studies)
    if user.disabled:
        _end_sign_ins_and_links(session, user)
    old, new = ({"username": user.username, **asdict(state)} for state in (before, access))
    trail.record(session, "user.changed", user, old=old, new=new, reason=reason or None)
    session.commit()


def reset_password(session: Session, username: str) -> str:
    """End the password and every sign-in, lift the throttle, and return a new link's path.

    An account that used single sign-on goes back to a password: the way in when that is broken.
    """
    user = get_user(session, username)
    if user.disabled:
        raise Conflict("This account is disabled. An administrator must enable it first.")
    old = {"sso_name": user.sso_name} if user.sso_name else None
    _set_sso_name(session, user, "")
    _replace_password(session, user, None)
    new = {"username": user.username}
    trail.record(session, "user.password_reset", user, old=old, new=new)
    path = issue_link(session, user)
    session.commit()
    return path


def follow_link(session: Session, secret: str, username: str, password: str, address: str) -> str:
    """Set a password and sign in. `username` counts only for the first administrator."""
    user_of_link(session, secret)  # A stranger should not cost us a hash.
    password_hash = passwords.hash_password(password)
    lock(session, "accounts")
    user, action = user_of_link(session, secret), "user.password_set"
    if user is None:
        user, action = _add(session, username, Access(Role.ADMIN, ())), "user.created"
        session.execute(delete(PasswordLink).where(PasswordLink.user_id.is_(None)))
    _replace_password(session, user, password_hash)
    with session.acting_as(sign_ins.actor_for_user(session, user)):
        trail.record(session, action, user, new={"username": user.username, "role": user.role})
    return sign_ins.start(session, user, address)


def change_password(session: Session, current: str, new: str, address: str) -> str:
    """Change the password, end every sign-in of the account, and start a new one."""
    user = account_of(session)
    password_hash = passwords.hash_password(new)
    if not passwords.check_password(session, user.username, current, user.password_hash, address):
        raise InvalidInput.at("current", "This is not your current password.")
    _replace_password(session, user, password_hash)
    trail.record(session, "user.password_set", user)
    return sign_ins.start(session, user, address)


def _add(session: Session, username: str, access: Access) -> User:
    username = username.strip().lower()
    if not _USERNAME.fullmatch(username) or not username.strip("."):
        raise InvalidInput.at(
            "username", "Use 1 to 64 letters, digits or . _ - + @, with no spaces."
        )
    if session.scalar(select(User.id).where(User.username == username)):
        raise InvalidInput.at("username", "This name is taken. Choose another name.")
    user = User(username=username, role=access.role, created_at=clock.now())
    session.add(user)
    session.flush()
    set_studies(session, user.key, access.studies)
    _set_sso_name(session, user, access.sso_name)
    return user


def _set_sso_name(session: Session, user: User, typed: str) -> None:
    """Set the name and end the password, so that the organisation alone decides who signs in."""
    name = sign_ins.plain_name(typed) or None
    if name == user.sso_name:
        return
    if name and not (name.isprintable() and len(name) <= _MAX_SSO_NAME):
        raise InvalidInput.at("sso_name", f"Use at most {_MAX_SSO_NAME} printable characters.")
    if name and session.scalar(select(User.id).where(User.sso_name == name)):
        raise InvalidInput.at("sso_name", "Another account has this name.")
    user.sso_name, user.sso_subject = name, None
    _replace_password(session, user, None)


def _require_another_local_admin(session: Session, user: User) -> None:
    others = select(User.id).where(User.id != user.id, User.role == Role.ADMIN, ~User.disabled)
    if session.scalar(others.where(User.password_hash.is_not(None)).limit(1)) is None:
        raise Conflict(
            "One administrator must keep a password, in case single sign-on stops working. "
            "First add another administrator who has a password."
        )


def _replace_password(session: Session, user: User, password_hash: str | None) -> None:
    user.password_hash = password_hash
    _end_sign_ins_and_links(session, user)
    passwords.forget_attempts(session, user.username)


def _end_sign_ins_and_links(session: Session, user: User) -> None:
    for table in (SignIn, PasswordLink):
        session.execute(delete(table).filter_by(user_id=user.id))


def issue_link(session: Session, user: User | None) -> str:
    """Make a link, and return its path."""
    secret, now = new_secret(), clock.now()
    session.execute(delete(PasswordLink).where(PasswordLink.expires_at <= now))
    session.add(PasswordLink(digest=digest(secret), user=user, expires_at=now + LINK_LIFETIME))
    return f"/sign-in/{secret}"


def first_administrator_link(session: Session) -> str | None:
    """Return a link if there is no administrator. Earlier ones still work, for other servers."""
    if has_administrator(session):
        return None
    path = issue_link(session, None)
    session.commit()
    return path


def has_administrator(session: Session) -> bool:
    return session.scalar(select(User.id).where(User.role == Role.ADMIN).limit(1)) is not None


def user_of_link(session: Session, secret: str) -> User | None:
    """Return the user whose password the link sets, or None for the first administrator's link."""
    link = session.scalar(select(PasswordLink).where(PasswordLink.digest == digest(secret)))
    if link and clock.now() < link.expires_at:
        is_spent = link.user.disabled if link.user else has_administrator(session)
        if not is_spent:
            return link.user
    raise NotFound(
        "This link has been used or has expired. Sign in, or ask an administrator for a new link."
    )
