"""Who each row is about: the subject's id and site. A file enrols at a site, and moves nobody."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Callable
from functools import cache

from app.imports.findings import Cell, Extraction, Finding, Source, Unanswered, as_text
from app.imports.report import answers
from app.imports.vocabulary.words import is_amount
from app.parsing import Unreadable, is_missing
from app.parsing.text import quoted
from app.patients.schemas import check_subject_id
from app.studies.tables import Site

_WITH_EXPONENT = re.compile(r"\d\.(\d+)[eE]\+(0\d)")
_TIME = re.compile(r"-?\d+(\.\d*)?([eE][-+]\d+)?")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([-+=@].*)""")
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0 ]+[!?]|#(UNCALCULATED FORMULA|STRUCK OUT)")
_OTHER_CODE_PAGE = re.compile(r"[^\0-\x7f]{3}|[\x80-\xbf×÷\u0180-\U0010ffff]")


def subject_reader(found: Extraction) -> Callable[[Cell], str]:
    texts = {as_text(finding.subject) for finding in found.findings} - {""}
    # A data frame writes every id as 1017.0 once one of them is blank.
    were_floats = all(re.fullmatch(r"[1-9]\d*\.0", text) for text in texts)

    @cache
    def read_subject(cell: Cell) -> str:
        text = as_text(cell).strip("\ufeff\u200b")
        if is_missing(text):
            raise Unreadable("The subject id is missing.")
        if _SPREADSHEET_ERROR.fullmatch(text):
            raise Unreadable(f"{quoted(text)} is not a subject id.")
        # NONMEM writes 12 as 1.2000E+01. With too few digits, two ids could have become one.
        if (written := _WITH_EXPONENT.fullmatch(text)) and len(written[1]) >= int(written[2]):
            text = as_text(float(text))
        if isinstance(cell, dt.date) or _ROUNDED_BY_SPREADSHEET.fullmatch(text):
            raise Unreadable(
                f"A spreadsheet has turned this subject id into {quoted(text)}. "
                "Format the column as text, and enter the ids again."
            )
        if found.encoding_is_assumed and _OTHER_CODE_PAGE.search(text):
            raise Unreadable("This id's encoding is unknown. Save the file as UTF-8, or as xlsx.")
        if kept := _KEPT_AS_TEXT.fullmatch(text):
            text = kept[1] or kept[2] or ""
        try:
            return check_subject_id(text.removesuffix(".0") if were_floats else text)
        except ValueError as error:
            raise Unreadable(str(error)) from None

    return read_subject


def separate_repeated_ids(found: Extraction) -> None:
    """Rename, as NONMEM would, an id that comes back after another with its time starting again."""
    answer, last, blocks = found.options.repeated_ids, None, Counter[Cell]()
    latest: dict[tuple[Cell, Source], float] = {}
    for index, finding in enumerate(found.findings if answer != "same" else ()):
        time = finding.source.is_in_study_days and _TIME.fullmatch(as_text(finding.date))
        if not time or not is_amount(finding.value):
            continue
        subject, day = finding.subject, float(time[0])
        if subject != last and day <= latest.get((subject, finding.source), -math.inf):
            blocks[subject] += 1
        renamed = f"{as_text(subject)} ({blocks[subject] + 1})"
        if blocks[subject] and not answer:
            text = f"The id {quoted(subject)} comes back with its days starting again. Who is that?"
            labels = {"separate": f"Another patient, {renamed}", "same": "The same patient"}
            found.ask(text, answers(labels, "repeated_ids"))
            return
        found.findings[index] = finding._replace(subject=renamed) if blocks[subject] else finding
        last, latest[subject, finding.source] = subject, day


def note_site(found: Extraction, subject: str, finding: Finding) -> str | None:
    """Note a new patient's site, and return the time zone in which the patient is treated."""
    if own := found.enrolled_at.get(subject):
        return own.timezone
    if not found.sites or subject in found.enrolled_at:
        return found.timezone
    if not finding.site and subject in found.new_sites:
        site = _chosen_site(found, found.new_sites[subject])
    else:
        site = _site_of_row(found, finding.site)
    if found.new_sites.setdefault(subject, site.code) != site.code:
        raise Unreadable("The rows give this new patient more than one site. Keep the present one.")
    return site.timezone


def name_known_sites(found: Extraction) -> None:
    """Give rows their patients' sites, where they are of several: each may write dates its way."""

    def known(finding: Finding) -> str:
        site = None if finding.site else found.enrolled_at.get(as_text(finding.subject))
        return site.code if site else ""

    if len(found.sites) > 1 and len(set(map(known, found.findings)) - {""}) > 1:
        found.findings = [each._replace(site=each.site or known(each)) for each in found.findings]
        found.retracted = [(f._replace(site=f.site or known(f)), why) for f, why in found.retracted]
        found.other_dates = {(site, cell) for site, cell in found.other_dates if site}


def ask_who_moved(found: Extraction) -> None:
    """Ask about each enrolled patient whom the rows put at another site."""
    pairs = dict.fromkeys((as_text(f.subject), f.site) for f in found.findings if f.site)
    moved = [
        (subject, own, named, written)
        for subject, written in pairs
        if (own := found.enrolled_at.get(subject))
        and (named := _site_named(found, found.settled("sites", written) or written))
        and named is not own
    ]
    for subject, own, named, written in moved:
        # Programs may answer with `sites`, which is clear if it can mean only one patient.
        is_clear = not moved[1:] and found.settled("sites", written) and _site_named(found, written)
        if not is_clear and found.options.moved.get(subject) != named.code:
            found.ask(
                "Rows put {} at a site where they are not enrolled. Is each id the same patient, "
                "who has moved? If not, give each patient an id of their own.",
                [("Yes: the same patient", {"moved": {subject: named.code}})],
                item=subject,
                note=f"enrolled at {own.name}; here at {named.name}",
            )


def _site_of_row(found: Extraction, written: str) -> Site:
    if chosen := found.settled("sites", written) if written else found.options.site:
        return _chosen_site(found, chosen)
    if site := _site_named(found, written) if written else len(found.sites) == 1 and found.sites[0]:
        return site
    names = {each.code: each.name for each in found.sites}
    if written:
        text = "New patients are at {}. Which site is that?"
        found.ask(text, answers(names, "sites", written), item=written)
    else:
        found.ask("At which site are this file's new patients?", answers(names, "site"))
    raise Unanswered


def _chosen_site(found: Extraction, code: str) -> Site:
    if site := _site_named(found, code):
        return site
    raise Unreadable(f"There is no site {quoted(code)} that you work at.")


def _site_named(found: Extraction, text: str) -> Site | None:
    by_code = [site for site in found.sites if site.code.casefold() == text.casefold()]
    named = by_code or [site for site in found.sites if site.name.casefold() == text.casefold()]
    return named[0] if len(named) == 1 else None
