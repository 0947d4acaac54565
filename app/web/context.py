"""The request context: the one argument through which a route reaches all that it needs.

Its session knows who asks. Its study and patient are found on first use, and answer 404 if they are
out of reach. A form is handled by two routes:

    @router.get("/review")
    def review_page(ctx: PatientEditContext) -> Response:
        return ctx.render("patients/review.html")

    @router.post("/review")
    def review_form(ctx: PatientEditContext) -> Response:
        with ctx.submission() as form:
            record_review(ctx.session, ctx.patient, read_reason(form))
            return ctx.redirect(ctx.url, "Your review is recorded.")
        return review_page(ctx)  # Reached after a refusal, which the page shows on the form.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response

from app.actor import VISITOR, Actor
from app.database import Session
from app.display import patient_url
from app.errors import Forbidden
from app.paging import Paging
from app.patients.service import get_patient
from app.patients.tables import Patient
from app.studies.service import get_study
from app.studies.tables import Study
from app.web.forms.state import Form
from app.web.responses import origin, redirect, render
from app.web.site_reach import confine


def _session(request: Request) -> Iterator[Session]:
    with request.app.state.database.session(request.state.actor or VISITOR) as session:
        confine(session)
        yield session


async def _posted_form(request: Request) -> Form:
    if request.scope["path"].startswith("/api/"):
        return Form()
    posted = (await request.form()).multi_items()
    return Form((name, value) for name, value in posted if isinstance(value, str))


@dataclass
class _Submission:
    form: Form
    session: Session

    def __enter__(self) -> Form:
        return self.form

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        is_refused = self.form.absorb(error)
        if is_refused:
            self.session.rollback()
        return is_refused


@dataclass
class _Context:
    request: Request
    response: Response
    """Takes the status and headers of an API route that returns a model."""
    session: Annotated[Session, Depends(_session)]
    form: Annotated[Form, Depends(_posted_form)]
    """What was posted to a page. It is empty in a GET."""

    @property
    def actor(self) -> Actor:
        return self.session.actor

    @property
    def client_address(self) -> str:
        return self.request.client.host if self.request.client else "unknown"

    @property
    def origin(self) -> str:
        return origin(self.request)

    def submission(self) -> _Submission:
        """Yield the posted form. A refusal in the block is rolled back, and put on the form."""
        return _Submission(self.form, self.session)

    def form_or(self, initial: Form) -> Form:
        """Return the form that was posted, or `initial` when the page is first opened."""
        return self.form if self.request.method == "POST" else initial

    def render(self, template: str, /, **values: Any) -> Response:
        """Render a page, which is given `form`. The status is 422 if that form was refused."""
        values = {"form": self.form, "status_code": self.form.status_code} | values
        return render(self.request, template, **(self.subject() | values))

    def redirect(self, url: str, notice: str = "") -> Response:
        return redirect(self.request, url, notice)

    def subject(self) -> dict[str, Any]:
        """Find what the route is about, under the names that its pages use."""
        return {}


@dataclass
class _StudyContext(_Context):
    """The context of a route under `/studies/{code}`. Its pages are given `study`."""

    code: str

    @cached_property
    def study(self) -> Study:
        return get_study(self.session, self.code)

    @property
    def url(self) -> str:
        return f"/studies/{self.study.code}"

    def subject(self) -> dict[str, Any]:
        return {"study": self.study}


@dataclass
class _PatientContext(_StudyContext):
    """The context of a route under `…/patients/{subject_id}`. Its pages are given `patient`."""

    subject_id: str

    @cached_property
    def patient(self) -> Patient:
        return get_patient(self.session, self.study, self.subject_id)

    @property
    def url(self) -> str:
        return patient_url(self.code, self.patient.subject_id)

    def subject(self) -> dict[str, Any]:
        return {"patient": self.patient}


Context = Annotated[_Context, Depends()]
StudyContext = Annotated[_StudyContext, Depends()]
PatientContext = Annotated[_PatientContext, Depends()]


async def _as_person(ctx: Context) -> Context:
    if not ctx.actor.is_person:
        raise Forbidden("A token cannot manage accounts. Sign in as a person.")
    return ctx


def _amending_study(ctx: StudyContext) -> StudyContext:
    ctx.actor.require_amend(ctx.study.code)
    return ctx


def _requiring(context: type[_Context], permission: Callable[[Actor], None]) -> Any:
    def checked(ctx: Annotated[_Context, Depends(context)]) -> _Context:
        ctx.subject()
        permission(ctx.actor)
        return ctx

    return Depends(checked)


# These answer 404 or 403 before the route runs, so nobody fills in a form that they cannot save.
PersonContext = Annotated[_Context, Depends(_as_person)]
StudyEditContext = Annotated[_StudyContext, _requiring(_StudyContext, Actor.require_write)]
StudyAmendContext = Annotated[_StudyContext, Depends(_amending_study)]
PatientRecordContext = Annotated[_PatientContext, _requiring(_PatientContext, Actor.require_record)]
PatientEditContext = Annotated[_PatientContext, _requiring(_PatientContext, Actor.require_write)]


async def _paging(
    limit: Annotated[int, Query(ge=1, le=500, description="Items in a page.")] = Paging.limit,
    offset: Annotated[int, Query(ge=0, le=10**9, description="Items to skip.")] = 0,
) -> Paging:
    return Paging(limit, offset)


PagingQuery = Annotated[Paging, Depends(_paging)]
