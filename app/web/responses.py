"""Answers to a person: a page from its template, a redirect with a notice, or a file to save."""

import re
import unicodedata
from typing import Any, ClassVar
from urllib.parse import quote, unquote

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from app.accounts.secrets import new_secret
from app.advice.states import STATES
from app.display import environment
from app.exports import plan_tables, steps
from app.exports.files import Download
from app.imports.report import OUTCOME_NAMES
from app.studies import places
from app.web.cookies import csrf_token, read_cookie, write_cookie
from app.web.forms.state import Form

# Browsers read `//host` and `/\host` as another site.
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")
_UNSAFE_IN_FILE_NAMES = re.compile(r"""[\s/\\:*?"<>|%;()-]+""")

environment.globals.update(Form=Form, STATES=STATES, outcome_names=OUTCOME_NAMES)
environment.globals.update(places=places, steps=steps, plan_tables=plan_tables)


def render(
    request: Request, template: str, /, *, status_code: int = 200, **context: Any
) -> Response:
    # The sign-in form needs a CSRF token too, so a visitor gets a cookie that opens nothing.
    known_secret = read_cookie(request, "session")
    secret = known_secret or new_secret()
    notice = unquote(read_cookie(request, "notice"))
    shared = {
        "request": request,
        "actor": getattr(request.state, "actor", None),
        "csrf_token": csrf_token(secret),
        "notice": notice,
    }
    html = environment.get_template(template).render(shared | context)
    response = HTMLResponse(html, status_code)
    if not known_secret:
        write_cookie(request, response, "session", secret)
    if notice:
        write_cookie(request, response, "notice", "")
    return response


def redirect(request: Request, url: str, notice: str = "") -> Response:
    """Send the browser to `url`, whose page shows `notice` once."""
    response = RedirectResponse(url, status_code=303)
    if notice:
        write_cookie(request, response, "notice", quote(notice, safe=""))
    return response


def local_path(wanted: str, otherwise: str = "/") -> str:
    """Return `wanted` if it is a path on this site."""
    return wanted if _LOCAL_PATH.fullmatch(wanted) else otherwise


def origin(request: Request) -> str:
    """Return this site's scheme and host, as people type them."""
    return str(request.app.state.settings.public_url or request.base_url).rstrip("/")


class Attachment(Response):
    """A file to save. As a route's `response_class`, it gives the OpenAPI document its format."""

    extension: ClassVar[str]

    @classmethod
    def of(cls, download: Download) -> Response:
        visible = "".join(c for c in download.name if unicodedata.category(c)[0] != "C")
        stem = _UNSAFE_IN_FILE_NAMES.sub("-", f"il7 {visible}").rstrip("-")
        return cls.named(f"{stem}.{cls.extension}", download.content)

    @classmethod
    def named(cls, name: str, content: bytes) -> Response:
        plain = re.sub(r"[^A-Za-z0-9._-]", "_", name)
        disposition = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
        return cls(content, headers={"Content-Disposition": disposition})


class PdfFile(Attachment):
    media_type, extension = "application/pdf", "pdf"


class CsvFile(Attachment):
    media_type, extension = "text/csv", "csv"


class CalendarFile(Attachment):
    media_type, extension = "text/calendar", "ics"


class FhirFile(Attachment):
    media_type, extension = "application/fhir+json", "json"


class HtmlFile(Attachment):
    media_type, extension = "text/html", "html"
