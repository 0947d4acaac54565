"""Whoever is asking, and what they may do. Every database session has one."""

import getpass
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

from app.errors import Forbidden, NotFound


class Role(StrEnum):
    ADMIN = "admin"
    CLINICIAN = "clinician"
    NURSE = "nurse"
    MONITOR = "monitor"


@dataclass(frozen=True)
class Actor:
    key: str
    """Stable and unique: `user:3`, `token:5`, `command` or `system`."""
    name: str
    role: Role
    studies: frozenset[str] | None
    """The codes of the studies within reach. None: all of them."""
    sites: frozenset[tuple[str, str]] = frozenset()
    """Codes of a study and a site. In a study named here, no other site is within reach."""

    @classmethod
    def within(cls, key: str, name: str, role: Role, scopes: Collection[str] | None) -> Self:
        """Return an actor limited to scopes, each `STUDY` or `STUDY/SITE`. None is all studies."""
        if scopes is None:
            return cls(key, name, role, None)
        parts = [scope.partition("/") for scope in scopes]
        sites = frozenset((study, site) for study, slash, site in parts if slash)
        return cls(key, name, role, frozenset(study for study, *_ in parts), sites)

    @property
    def is_admin(self) -> bool:
        return self.role is Role.ADMIN

    @property
    def sees_all(self) -> bool:
        """Return whether the actor also sees what others did outside any study."""
        return self.is_admin and self.studies is None

    @property
    def is_person(self) -> bool:
        return self.key.startswith("user:")

    @property
    def can_write(self) -> bool:
        """Return whether the actor may decide things: sign, review, end a stop, enrol or amend."""
        return self.role in (Role.ADMIN, Role.CLINICIAN)

    @property
    def can_record(self) -> bool:
        """Return whether the actor may record what happened at a visit, and place a hold."""
        return self.role is not Role.MONITOR

    def reaches(self, study: str) -> bool:
        return self.studies is None or study in self.studies

    def reaches_whole(self, study: str) -> bool:
        return self.reaches(study) and all(study != limited for limited, _ in self.sites)

    def require_amend(self, study: str) -> None:
        self.require_write()
        self.require_study(study)
        if not self.reaches_whole(study):
            raise Forbidden(
                "This concerns the whole study, and your access is limited to some of its sites. "
                "Ask someone who works across the study."
            )

    def require_study(self, study: str) -> None:
        if not self.reaches(study):
            raise no_such_study(study)

    def require_write(self) -> None:
        self.require_record()
        if not self.can_write:
            raise Forbidden("A nurse can record entries and place a hold. This needs a clinician.")

    def require_record(self) -> None:
        if not self.can_record:
            raise Forbidden("A monitor can read but not change. Ask a clinician to do this.")

    def require_admin(self) -> None:
        if not self.is_admin:
            raise Forbidden("Only an administrator can do this.")


def no_such_study(study: str) -> NotFound:
    """Return one refusal for a study that is absent and for one that is out of reach."""
    return NotFound(
        f"There is no study “{study}” that you are a member of. "
        "Check the code, or ask an administrator to add you."
    )


def command_line() -> Actor:
    """Return an administrator: whoever can run `il7` on the database holds all of it already."""
    try:
        name = f"{getpass.getuser()} (command line)"
    except (KeyError, OSError):  # A container's user may have no name.
        name = "command line"
    return Actor("command", name, Role.ADMIN, None)


VISITOR = Actor("visitor", "not signed in", Role.MONITOR, frozenset())
SYSTEM = Actor("system", "IL-7 Planner", Role.ADMIN, None)
