"""One patient's several CD4 and Ki67 values of one date."""

from collections.abc import Iterator

from app.imports.amounts import HIGHEST_USUAL_PERCENTAGE, Amounts
from app.imports.findings import Finding
from app.imports.revisions import Value

_LEAST_COUNT_PER_PERCENT = 4
"""A count is its percentage times a hundredth of the lymphocytes, seldom under 400 per µL."""


def without_percentages(amounts: Amounts, findings: list[Finding]) -> list[Finding]:
    """A laboratory reports both forms. The percentage is then no mistake, and not needed."""
    if len(findings) < 2:
        return findings
    counts = [finding for finding in findings if not amounts.is_percent(finding)]
    if not counts:
        return findings
    for finding in filter(amounts.is_percent, findings):
        amounts.found.skip(finding, "A percentage; the count of the same date is used.")
    return counts


def without_unmarked_percentages(amounts: Amounts, counts: list[Value]) -> Iterator[Value]:
    highest = max(count.number for count in counts)
    limit = min(HIGHEST_USUAL_PERCENTAGE, highest / _LEAST_COUNT_PER_PERCENT)
    for count in counts:
        if count.number <= limit and not amounts.unit(count.origin):
            message = "Beside that date's other count, this looks like a percentage. Give its unit."
            amounts.found.refuse(count.origin, message)
        else:
            yield count


def paired(counts: list[Value], ki67s: list[Value]) -> Iterator[tuple[Value | None, Value | None]]:
    """A CD4 and a Ki67 count are one sample if they share a row, or are alone on their date."""
    if len(counts) <= 1 and len(ki67s) <= 1 and (counts or ki67s):
        yield next(iter(counts), None), next(iter(ki67s), None)
        return
    unpaired = {id(ki67): ki67 for ki67 in ki67s}
    by_row = {ki67.origin.place: ki67 for ki67 in ki67s}
    if len({value.number for value in counts}) == len({value.number for value in ki67s}) == 1:
        by_row = dict(zip((count.origin.place for count in counts), ki67s, strict=False))
    for count in counts:
        yield count, unpaired.pop(id(by_row.get(count.origin.place)), None)
    for ki67 in unpaired.values():
        yield None, ki67
