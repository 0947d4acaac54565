"""Someone limited to some sites gets a database session in which the other sites do not exist.

Every query that the session makes is narrowed here, so no route or service filters by site, and
one that is yet to be written is covered too. The few checks that must see everything, such as
whether a subject id is taken, ask `session.connection()`, and give away only a yes or a no.
"""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, Select, and_, event, exists, or_, select, tuple_
from sqlalchemy.orm import ORMExecuteState, with_loader_criteria

from app.audit.tables import AuditEntry
from app.database import Base, Session
from app.imports.tables import Import
from app.patients.tables import Patient, SiteImport
from app.studies.tables import Site, Study
from app.tasks.tables import Task

_NEWS_FOR_EVERY_SITE = ("study.created", "study.changed", "study.closed", "study.reopened")


def confine(session: Session) -> None:
    """Narrow all that `session` reads from now on to the actor's sites."""
    if not session.actor.sites:
        return
    rules = dict(_visible_rows(session))
    by_table = {entity.__table__: entity for entity in rules}
    criteria = [
        with_loader_criteria(entity, visible, include_aliases=True, propagate_to_loaders=False)
        for entity, visible in rules.items()
    ]

    @event.listens_for(session, "do_orm_execute")
    def narrow(execution: ORMExecuteState) -> None:
        query = execution.statement
        if not execution.is_select or execution.is_column_load:
            return
        if isinstance(query, Select) and not execution.is_relationship_load:
            # Criteria pass over a table that only a condition names, as in many a count.
            named = [by_table[each] for each in query.get_final_froms() if each in by_table]
            query = query.select_from(*named)
        execution.statement = query.options(*criteria)


def _visible_rows(session: Session) -> Iterator[tuple[Any, ColumnElement[bool]]]:
    codes = sorted({study for study, _ in session.actor.sites})
    studies = session.scalars(select(Study.id).where(Study.code.in_(codes))).all()
    own = tuple_(Study.code, Site.code).in_(sorted(session.actor.sites))
    sites = session.scalars(select(Site.id).join(Study).where(own)).all()

    # Plain tables, which the criteria themselves leave alone.
    patients = Patient.__table__.alias("reached").c
    is_reached = or_(patients.study_id.not_in(studies), patients.site_id.in_(sites))

    yield Site, or_(Site.study_id.not_in(studies), Site.id.in_(sites))
    yield Patient, or_(Patient.study_id.not_in(studies), Patient.site_id.in_(sites))
    for mapper in Base.registry.mappers:
        if "patient_id" in mapper.columns:
            whose = mapper.class_.patient_id
            is_theirs = exists().where(patients.id == whose, is_reached)
            yield mapper.class_, or_(whose.is_(None), is_theirs)

    # Fits and comparisons are the whole study's.
    yield Task, Task.study_id.not_in(studies)

    # An import's report names its patients, and an undo changes them all.
    named = SiteImport.__table__.alias("named").c
    in_import = exists().where(named.import_id == Import.id)
    strays = in_import.where(named.patient_id.not_in(select(patients.id).where(is_reached)))
    yield Import, or_(Import.study_id.not_in(studies), and_(in_import, ~strays))

    study = Study.__table__.alias("reached_study").c
    is_of_their_patient = exists().where(
        study.code == AuditEntry.study,
        patients.study_id == study.id,
        patients.subject_id == AuditEntry.subject_id,
        is_reached,
    )
    their_sites = [(code, f"site:{site}") for code, site in sorted(session.actor.sites)]
    concerns_them = or_(
        AuditEntry.actor == session.actor.key,
        AuditEntry.action.in_(_NEWS_FOR_EVERY_SITE),
        tuple_(AuditEntry.study, AuditEntry.target).in_(their_sites),
    )
    is_elsewhere = or_(AuditEntry.study.is_(None), AuditEntry.study.not_in(codes))
    is_of_nobody = AuditEntry.subject_id.is_(None)
    yield AuditEntry, or_(is_elsewhere, is_of_their_patient, and_(is_of_nobody, concerns_them))
