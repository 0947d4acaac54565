"""The list of plans, the form for a new one, and a plan's page with its policy and what-if."""

from fastapi import APIRouter, Response

from app import clock
from app.advice.current import patient_of, plan_advice
from app.advice.plans import PlanSummary, ask_policy, ask_what_if
from app.advice.sign_off import sign_off
from app.errors import Conflict
from app.exports.charts import what_if_chart
from app.exports.policy_chart import policy_chart, policy_rows
from app.planning.parameters import Population
from app.plans import service
from app.plans.tables import Plan
from app.web.context import Context, PagingQuery
from app.web.forms import plans as forms
from app.web.forms.patients import read_sign_off
from app.web.forms.state import Form
from app.web.pages.plan_display import PlanDisplay

router = APIRouter(prefix="/plans")


@router.get("")
def plans_page(ctx: Context, paging: PagingQuery) -> Response:
    plans = service.list_plans(ctx.session, paging).map(PlanSummary.of)
    return ctx.render("plans/list.html", plans=plans)


@router.get("/new")
def new_plan_page(
    ctx: Context, example: forms.Example | None = None, copy: str | None = None
) -> Response:
    ctx.actor.require_write()
    if copy is None:
        form = ctx.form_or(forms.new_plan_form(clock.today(), example))
    elif copied := _copy_of(service.get_plan(ctx.session, copy)):
        form = copied
    else:
        raise Conflict("This plan cannot be copied, because the form has no field for some inputs.")
    return ctx.render("plans/new.html", form=form, population=Population().model_dump())


@router.post("/new")
def submit_plan_form(ctx: Context) -> Response:
    ctx.actor.require_write()
    with ctx.submission() as form:
        plan = service.submit_plan(ctx.session, forms.read_plan_request(form))
        return ctx.redirect(f"/plans/{plan.id}")
    return new_plan_page(ctx)


@router.get("/{plan_id}")
def plan_page(ctx: Context, plan_id: str) -> Response:
    plan = service.get_plan(ctx.session, plan_id)
    advice = plan_advice(plan)
    return ctx.render(
        "plans/plan.html",
        plan=plan,
        advice=advice,
        view=PlanDisplay.of(plan, advice),
        today=patient.today() if (patient := patient_of(plan)) else clock.today(),
        can_copy=ctx.actor.can_write and _copy_of(plan) is not None,
        sign_off_form=ctx.form,
    )


@router.post("/{plan_id}/sign-off")
def sign_off_plan_form(ctx: Context, plan_id: str) -> Response:
    plan = service.get_plan(ctx.session, plan_id)
    ctx.actor.require_write()
    with ctx.submission() as form:
        decided = read_sign_off(form)
        sign_off(ctx.session, plan_id, decided)
        return ctx.redirect(f"/plans/{plan.id}", f"The plan is {decided.verdict}.")
    return plan_page(ctx, plan_id)


@router.get("/{plan_id}/policy")
def policy_page(ctx: Context, plan_id: str) -> Response:
    view = _finished(ctx, plan_id)
    policies = ask_policy(ctx.session, view.plan, view.advice)
    return ctx.render(
        "plans/policy.html",
        plan=view.plan,
        advice=view.advice,
        view=view,
        policies=[(policy, policy_chart(policy, view.request.protocol)) for policy in policies],
        policy_rows=policy_rows,
    )


@router.get("/{plan_id}/what-if")
@router.post("/{plan_id}/what-if")
def what_if_page(ctx: Context, plan_id: str) -> Response:
    view, answer = _finished(ctx, plan_id), None
    ctx.form = ctx.form_or(forms.what_if_form(view.result, view.request.objective))
    with ctx.submission() as form:
        question = forms.read_what_if(form, view.request.weight_kg)
        with forms.blaming_rows(form):
            answer = ask_what_if(ctx.session, view.plan.id, question)
    return ctx.render(
        "plans/what_if.html",
        status_code=200,  # A half-typed date is a normal step here.
        plan=view.plan,
        result=view.result,
        protocol=view.request.protocol,
        advice=view.advice,
        rows=form.filled_rows("injections"),
        answer=answer,
        chart=answer and what_if_chart(view.result, answer),
    )


def _copy_of(plan: Plan) -> Form | None:
    request = plan.request
    return forms.copied_plan_form(request) if request and not plan.study else None


def _finished(ctx: Context, plan_id: str) -> PlanDisplay:
    plan = service.get_plan(ctx.session, plan_id)
    view = PlanDisplay.of(plan, plan_advice(plan))
    if view is None:
        raise Conflict("This plan has no result yet, so there is nothing to show.")
    return view
