"""The mappings that a study keeps, one for each layout of file.

A mapping is not applied to other layouts: `value` may be CD4 in one file and any test in the next.
"""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.imports.options import ColumnMapping
from app.imports.tables import KeptMapping
from app.imports.vocabulary.headings import heading_meaning
from app.studies.tables import Study

_LEAST_SHARED = 0.8


def kept_mapping(session: Session, study: Study, layout: list[str]) -> ColumnMapping:
    """Return the mapping of the kept layout that is most like this one, if any fits."""

    def fits(kept: KeptMapping) -> bool:
        roles = {*kept.mapping.get("columns", {}).values(), "test", "value", "unit"} - {"ignore"}
        new, gone = set(layout) - set(kept.layout), set(kept.layout) - set(layout)
        is_alike = len(gone) <= (1 - _LEAST_SHARED) * len(kept.layout)
        return is_alike and not any(heading_meaning(name).role in roles for name in new | gone)

    fitting = filter(fits, _of_study(session, study))
    best = min(fitting, key=lambda kept: len(set(kept.layout) ^ set(layout)), default=None)
    return ColumnMapping.model_validate(best.mapping if best else {})


def keep_mapping(
    session: Session, study: Study, layout: list[str], options: dict[str, Any]
) -> dict[str, Any]:
    """Keep the answers for this layout. Return the change, which an undo takes back."""
    mapping = {name: each for name, each in options.items() if name in ColumnMapping.model_fields}
    kept = _of_layout(session, study, layout)
    change = {"layout": layout, "before": kept.mapping if kept else None, "after": mapping}
    if mapping and kept:
        kept.mapping = mapping
    elif mapping:
        session.add(KeptMapping(study_id=study.id, layout=layout, mapping=mapping))
    return change


def restore_mapping(session: Session, study: Study, change: dict[str, Any]) -> None:
    """Forget an import's answers, one of which may be why it was undone, unless changed since."""
    kept = _of_layout(session, study, change["layout"])
    if kept and kept.mapping == change["after"]:
        if change["before"]:
            kept.mapping = change["before"]
        else:
            session.delete(kept)


def _of_layout(session: Session, study: Study, layout: list[str]) -> KeptMapping | None:
    return next((kept for kept in _of_study(session, study) if kept.layout == layout), None)


def _of_study(session: Session, study: Study) -> list[KeptMapping]:
    query = select(KeptMapping).where(KeptMapping.study_id == study.id)
    return list(session.scalars(query.order_by(KeptMapping.id.desc())))
