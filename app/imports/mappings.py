"""The mappings that a study keeps, one for each layout of file.

A mapping is not applied to other layouts: `value` may be CD4 in one file and any test in the next.
"""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.imports.formats.headings import heading_meaning
from app.imports.options import QUANTITIES, ColumnMapping, ImportOptions
from app.imports.tables import KeptMapping
from app.studies.tables import Study

_SHAPING = (*QUANTITIES, "test", "value", "unit")


def kept_mapping(session: Session, study: Study, layout: list[str]) -> ColumnMapping:
    """That of the widest kept layout which this one repeats, adding no column of values."""
    fitting = [
        kept
        for kept in _of_study(session, study)
        if set(kept.layout) <= set(layout)
        and all(
            heading_meaning(name).role not in _SHAPING for name in set(layout) - set(kept.layout)
        )
    ]
    if not fitting:
        return ColumnMapping()
    return ColumnMapping.model_validate(max(fitting, key=lambda kept: len(kept.layout)).mapping)


def keep_mapping(
    session: Session, study: Study, layout: list[str], options: ImportOptions
) -> dict[str, Any]:
    """Keep the answers for this layout. Returns the arguments that restore the old ones."""
    mapping = options.model_dump(include=set(ColumnMapping.model_fields), exclude_defaults=True)
    kept = _of_layout(session, study, layout)
    change = {"layout": layout, "before": kept.mapping if kept else None, "after": mapping}
    if mapping and kept:
        kept.mapping = mapping
    elif mapping:
        session.add(KeptMapping(study_id=study.id, layout=layout, mapping=mapping))
    return change


def restore_mapping(
    session: Session,
    study: Study,
    layout: list[str],
    before: dict[str, Any] | None,
    after: dict[str, Any],
) -> None:
    """Forget an import's answers, one of which may be why it was undone, unless changed since."""
    kept = _of_layout(session, study, layout)
    if kept and kept.mapping == after:
        if before:
            kept.mapping = before
        else:
            session.delete(kept)


def _of_layout(session: Session, study: Study, layout: list[str]) -> KeptMapping | None:
    return next((kept for kept in _of_study(session, study) if kept.layout == layout), None)


def _of_study(session: Session, study: Study) -> list[KeptMapping]:
    query = select(KeptMapping).where(KeptMapping.study_id == study.id)
    return list(session.scalars(query.order_by(KeptMapping.id.desc())))
