"""The list of plans, the form for a new one, and a plan's page with its policy and what-if."""

from fastapi import APIRouter, Request, Response

from app import clock
from app.advice.current import patient_of, plan_advice
from app.advice.plan_views import PlanSummary
from app.advice.questions import ask_policy, ask_what_if
from app.advice.sign_off import sign_off
from app.errors import Conflict
from app.exports.charts import what_if_chart
from app.exports.policy_chart import policy_chart, policy_rows
from app.planning.parameters import Population
from app.plans import service
from app.plans.tables import Plan
from app.web.dependencies import CurrentActor, DbSession, PagingQuery
from app.web.forms import plans as forms
from app.web.forms.state import Form, PostedForm
from app.web.pages.plan_display import PlanDisplay
from app.web.templating import redirect, render

router = APIRouter(prefix="/plans")


@router.get("")
def plans_page(
    request: Request, session: DbSession, actor: CurrentActor, paging: PagingQuery
) -> Response:
    plans = service.list_plans(session, actor, paging).map(PlanSummary.of)
    return render(request, "plans/list.html", plans=plans)


@router.get("/new")
def new_plan_page(
    request: Request,
    session: DbSession,
    actor: CurrentActor,
    example: forms.Example | None = None,
    copy: str | None = None,
) -> Response:
    actor.require_write()
    if copy is None:
        return _form_page(request, forms.new_plan_form(clock.today(), example))
    form = _copy_of(service.get_plan(session, actor, copy))
    if form is None:
        raise Conflict("This plan has inputs that the form cannot hold, so it cannot be copied.")
    return _form_page(request, form)


@router.post("/new")
def submit_plan_form(
    request: Request, session: DbSession, actor: CurrentActor, form: PostedForm
) -> Response:
    actor.require_write()
    with form.catching():
        plan = service.submit_plan(session, actor, forms.read_plan_request(form))
        return redirect(request, f"/plans/{plan.id}")
    return _form_page(request, form)


@router.get("/{plan_id}")
def plan_page(request: Request, session: DbSession, actor: CurrentActor, plan_id: str) -> Response:
    return _plan_page(request, actor, service.get_plan(session, actor, plan_id), Form())


@router.post("/{plan_id}/sign-off")
def sign_off_plan_form(
    request: Request, session: DbSession, actor: CurrentActor, plan_id: str, form: PostedForm
) -> Response:
    plan = service.get_plan(session, actor, plan_id)
    actor.require_write()
    with form.catching():
        decided = forms.read_sign_off(form)
        sign_off(session, actor, plan_id, decided)
        return redirect(request, f"/plans/{plan.id}", f"The plan is {decided.verdict}.")
    session.rollback()
    return _plan_page(request, actor, plan, form)


@router.get("/{plan_id}/policy")
def policy_page(
    request: Request, session: DbSession, actor: CurrentActor, plan_id: str
) -> Response:
    view = _finished(service.get_plan(session, actor, plan_id))
    policies = ask_policy(session, view.plan, view.advice)
    return render(
        request,
        "plans/policy.html",
        plan=view.plan,
        advice=view.advice,
        view=view,
        policies=[(policy, policy_chart(policy, view.request.protocol)) for policy in policies],
        policy_rows=policy_rows,
    )


@router.get("/{plan_id}/what-if")
def what_if_page(
    request: Request, session: DbSession, actor: CurrentActor, plan_id: str
) -> Response:
    view = _finished(service.get_plan(session, actor, plan_id))
    form = forms.what_if_form(view.result, view.request.objective)
    return _what_if_page(request, session, actor, view, form)


@router.post("/{plan_id}/what-if")
def what_if_form(
    request: Request, session: DbSession, actor: CurrentActor, plan_id: str, form: PostedForm
) -> Response:
    view = _finished(service.get_plan(session, actor, plan_id))
    return _what_if_page(request, session, actor, view, form)


def _form_page(request: Request, form: Form) -> Response:
    return render(
        request,
        "plans/new.html",
        status_code=form.status_code,
        form=form,
        population=Population().model_dump(),
    )


def _copy_of(plan: Plan) -> Form | None:
    request = plan.request
    return forms.copied_plan_form(request) if request and not plan.study else None


def _plan_page(request: Request, actor: CurrentActor, plan: Plan, sign_off_form: Form) -> Response:
    advice = plan_advice(plan)
    return render(
        request,
        "plans/plan.html",
        status_code=sign_off_form.status_code,
        plan=plan,
        advice=advice,
        view=PlanDisplay.of(plan, advice),
        today=patient.today() if (patient := patient_of(plan)) else clock.today(),
        can_copy=actor.can_write and _copy_of(plan) is not None,
        sign_off_form=sign_off_form,
    )


def _finished(plan: Plan) -> PlanDisplay:
    view = PlanDisplay.of(plan, plan_advice(plan))
    if view is None:
        raise Conflict("This plan has no result yet, so there is nothing to show.")
    return view


def _what_if_page(
    request: Request, session: DbSession, actor: CurrentActor, view: PlanDisplay, form: Form
) -> Response:
    answer = None
    with form.catching():
        question = forms.read_what_if(form, view.request.weight_kg)
        with forms.blaming_rows(form):
            answer = ask_what_if(session, actor, view.plan.id, question)
    # A half-typed date is a normal step here, so an error in the form is still a 200.
    return render(
        request,
        "plans/what_if.html",
        plan=view.plan,
        result=view.result,
        protocol=view.request.protocol,
        advice=view.advice,
        form=form,
        rows=form.filled_rows("injections"),
        answer=answer,
        chart=answer and what_if_chart(view.result, answer),
    )
