"""The site of each patient in a file. A file enrols patients at a site, and moves nobody."""

from app.imports.findings import Extraction, Finding, Unanswered
from app.parsing import Unreadable
from app.parsing.text import quoted
from app.studies.tables import Site


def place(found: Extraction, subject: str, finding: Finding) -> str | None:
    """Note a new patient's site, and give the time zone in which the patient is treated."""
    if not found.sites or subject in found.enrolled:
        return found.time_zones.get(subject, found.timezone)
    if not finding.site and subject in found.new_sites:
        site = _chosen_site(found, found.new_sites[subject])
    else:
        site = _site_of_row(found, finding.site)
    if found.new_sites.setdefault(subject, site.code) != site.code:
        raise Unreadable("The rows give this new patient more than one site. Keep the present one.")
    return site.timezone


def _site_of_row(found: Extraction, written: str) -> Site:
    if chosen := found.settled("sites", written) if written else found.options.site:
        return _chosen_site(found, chosen)
    if written:
        if site := _site_named(found, written):
            return site
        choices = [(each.name, {"sites": {written: each.code}}) for each in found.sites]
        found.ask_of_each("New patients are at {}. Which site is that?", written, choices, shared=0)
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
