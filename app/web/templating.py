"""Pages from Jinja templates, with the words and formats that every output shares."""

from typing import Any
from urllib.parse import quote, unquote

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from app.accounts.secrets import new_secret
from app.planning import wording
from app.settings import TEMPLATES_DIR
from app.web import display
from app.web.cookies import csrf_token, read_cookie, write_cookie
from app.web.forms import Form

environment = Environment(
    loader=FileSystemLoader(TEMPLATES_DIR),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.globals.update(wording=wording, Form=Form, patient_url=display.patient_url)
environment.filters.update(
    short_date=wording.short_date,
    long_date=wording.long_date,
    dose_text=wording.dose_text,
    cells_text=wording.cells_text,
    percent_text=wording.percent_text,
    agreement_text=wording.agreement_text,
    utc_time=wording.utc_time,
    **display.FILTERS,
)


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
    """After a form: go to `url`, which shows `notice` once."""
    response = RedirectResponse(url, status_code=303)
    if notice:
        write_cookie(request, response, "notice", quote(notice, safe=""))
    return response
