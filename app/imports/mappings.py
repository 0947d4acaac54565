"""The mappings that a study keeps, one for each layout of file.

A mapping is not applied to other layouts: `value` may be CD4 in one file and any test in the next.
"""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.imports.formats.names import heading_meaning
from app.imports.options import ColumnMapping, ImportOptions
from app.imports.tables import KeptMapping
from app.studies.tables import Study


def kept_mapping(session: Session, study: Study, layout: list[str]) -> ColumnMapping:
    """That of the widest kept layout which this one repeats, adding only unknown columns."""
    fitting = [
        kept
        for kept in _of_study(session, study)
        if set(kept.layout) <= set(layout)
        and all(heading_meaning(name).role == "ignore" for name in set(layout) - set(kept.layout))
    ]
    if not fitting:
        return ColumnMapping()
    return ColumnMapping.model_validate(max(fitting, key=lambda kept: len(kept.layout)).mapping)


def keep_mapping(session: Session, study: Study, layout: list[str], options: ImportOptions) -> None:
    mapping = options.model_dump(include=set(ColumnMapping.model_fields), exclude_defaults=True)
    if not mapping:
        return
    kept = next((kept for kept in _of_study(session, study) if kept.layout == layout), None)
    if kept:
        kept.mapping = mapping
    else:
        session.add(KeptMapping(study_id=study.id, layout=layout, mapping=mapping))


def _of_study(session: Session, study: Study) -> list[KeptMapping]:
    query = select(KeptMapping).where(KeptMapping.study_id == study.id)
    return list(session.scalars(query.order_by(KeptMapping.id.desc())))
