"""The site of each patient in a file. A file enrols patients at a site, and moves nobody."""

from app.imports.findings import Extraction, Finding, Unanswered, as_text
from app.parsing import Unreadable
from app.parsing.text import quoted
from app.studies.tables import Site


def place(found: Extraction, subject: str, finding: Finding) -> str | None:
    """Note a new patient's site, and give the time zone in which the patient is treated."""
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
        is_clear = (
            len(moved) == 1 and found.settled("sites", written) and _site_named(found, written)
        )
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
    if written:
        if site := _site_named(found, written):
            return site
        choices = [(each.name, {"sites": {written: each.code}}) for each in found.sites]
        found.ask("New patients are at {}. Which site is that?", choices, item=written)
    elif len(found.sites) == 1:
        return found.sites[0]
    else:
        found.ask(
            "At which site are this file's new patients?",
            [(each.name, {"site": each.code}) for each in found.sites],
        )
    raise Unanswered


def _chosen_site(found: Extraction, code: str) -> Site:
    if site := _site_named(found, code):
        return site
    raise Unreadable(f"There is no site {quoted(code)} that you work at.")


def _site_named(found: Extraction, text: str) -> Site | None:
    by_code = [site for site in found.sites if site.code.casefold() == text.casefold()]
    named = by_code or [site for site in found.sites if site.name.casefold() == text.casefold()]
    return named[0] if len(named) == 1 else None
