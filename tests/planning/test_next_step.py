"""The headline is the next thing to do, in either model."""

import pytest

from app.planning.result import NextStep

A = {"lambda": 2.55, "rho": 2.06}
either_model = pytest.mark.parametrize("model", ["paper", "extended"])
LOST = {
    "model": "extended",
    "protocol": {"horizon_days": 730},
    "given": [(1, 20), (8, 20), (200, 20), (207, 20)],
    "counts": [
        *((1, 300), (8, 520), (30, 760), (120, 580)),
        *((200, 450), (207, 420), (214, 410), (230, 390), (290, 370)),
    ],
}


@either_model
def test_counts_far_above_supplied_parameters_lead_to_no_injection(plan, model):
    counts = list(zip((1, 8, 29, 50, 71), (335, 590, 760, 790, 810), strict=True))
    step = plan(71, counts, [(1, 20)], parameters=A, model=model).next_step
    assert step.action == ("review" if model == "paper" else "count")
    assert step.withholds == (model == "paper")
    assert not step.summary.startswith("Inject")


@either_model
def test_a_wild_last_count_is_repeated_and_a_sound_repeat_clears_it(plan, model):
    counts, given = [(1, 250), (8, 400), (29, 480), (71, 1400)], [(1, 20), (8, 20)]
    result = plan(71, counts, given, model=model)
    assert (result.next_step.summary, result.next_step.withholds) == ("Repeat the count", True)
    assert NextStep.to_follow(result.next_decision).withholds

    assert plan(71, [*counts, (71, 400)], given, model=model).next_step.action == "inject"


@either_model
@pytest.mark.parametrize(
    ("counts", "given", "withholds"),
    [
        ([(71, 900)], [], True),
        ([(40, 300), (50, 310), (60, 290), (69, 900), (71, 880)], [], True),
        ([(1, 310), (8, 520), (31, 900), (61, 850), (71, 80)], [(1, 20), (8, 20)], True),
        ([(40, 300), (50, 310), (60, 290), (71, 60)], [], False),
    ],
)
def test_a_confirmed_count_gives_no_decision_that_it_contradicts(
    plan, model, counts, given, withholds
):
    doubt = plan(71, counts, given, model=model).next_step.doubt
    step = plan(71, counts, given, model=model, reviewed=[doubt]).next_step
    assert (step.action, step.withholds) == ("count" if withholds else "inject", withholds)
    assert step.date <= plan.date(85)


def test_a_patient_who_never_responded_is_reviewed_before_a_third_cycle(plan):
    days = [1, 8, 15, 29, 57, 81, 88, 95, 109, 137, 161]
    counts = [(day, 285 + day % 20) for day in days]
    result = plan(161, counts, [(1, 20), (8, 20), (81, 20), (88, 20)], model="extended")
    assert result.next_step.summary == "Review: the response to IL-7 is probably lost"


@pytest.mark.parametrize("counts", [[(1, 300), (40, 420)], [(1, 310), (8, 480), (71, 620)]])
def test_a_start_waits_for_a_slow_result_after_an_old_or_high_count(plan, counts):
    protocol = {"result_delay_days": 5, "max_cd4": 600}
    result = plan(100, counts, [(1, 20)], model="extended", protocol=protocol)
    assert result.next_decision.date == result.schedule[0].date == plan.date(105)
    step = result.next_step
    assert (step.action, step.date, step.provisional) == ("count", plan.date(100), True)


@either_model
def test_an_old_count_withholds_the_decision(plan, model):
    def step(today, **protocol):
        return plan(today, [(1, 300)], [(1, 20)], model=model, protocol=protocol).next_step

    assert step(275).summary == "Take a count on Tue 5 Oct 2027"
    assert [step(day).withholds for day in (92, 93)] == [False, True]
    assert not step(96, result_delay_days=4).withholds


@either_model
def test_an_untreated_patient_above_the_threshold_is_not_due(plan, model):
    result = plan(1, [(-13, 800), (1, 820)], model=model, runs=50)
    assert (result.next_decision.action, result.schedule) == ("none", [])
    assert result.next_decision.summary == "No cycle is due"
    assert (result.next_step.action, result.next_step.date) == ("count", plan.date(92))


@either_model
def test_a_dose_is_provisional_until_its_count_is_taken(plan, model):
    before = plan(8, [(1, 220)], [(1, 20)], model=model).next_step
    assert (before.action, before.date, before.provisional) == ("count", plan.date(8), True)
    after = plan(8, [(1, 220), (8, 340)], [(1, 20)], model=model).next_step
    assert (after.action, after.date, after.provisional) == ("inject", plan.date(8), False)


def test_a_count_that_comes_back_too_late_does_not_hold_up_the_injection(plan):
    slow = {"model": "extended", "protocol": {"result_delay_days": 3}}
    result = plan(8, [(1, 220)], [(1, 20)], **slow)
    assert result.next_step.action == "inject"
    assert result.next_decision.next_count.date == plan.date(8)

    start = plan(20, [(1, 220), (8, 340)], [(1, 20), (8, 20)], **slow)
    assert (start.next_decision.date - start.next_step.date).days == 3


def test_a_lost_response_needs_a_review_before_each_further_cycle(plan):
    result = plan(290, **LOST)
    assert (result.next_step.action, result.next_step.withholds) == ("review", True)
    assert result.warnings[0].code == "response_lost"

    reviewed = LOST | {"reviewed": [result.next_step.doubt]}
    assert plan(290, **reviewed).next_step.action == "inject"
    reviewed["given"] = [*LOST["given"], (290, 20)]
    assert not plan(297, **reviewed).next_step.withholds
    assert plan(330, **reviewed).next_step.action == "review"


def test_a_response_that_may_be_lost_is_checked_a_week_after_the_injection(plan):
    extended = {"model": "extended", "protocol": {"horizon_days": 730}}
    counts, given = [(1, 350), (8, 680), (92, 600), (140, 500)], [(1, 20), (140, 20)]
    assert plan(142, counts, given, **extended).next_step.action == "skip"

    result = plan(272, [*counts, (231, 480), (270, 440)], [*given, (270, 20)], **extended)
    assert (result.next_step.date, result.next_decision.action) == (plan.date(277), "skip")
    assert result.next_step.reason.startswith("This count shows whether the last injection worked")

    extended["protocol"]["result_delay_days"] = 5
    slow = plan(272, [*counts, (231, 480), (270, 440)], [*given, (270, 20)], **extended).next_step
    assert (slow.action, slow.date, slow.provisional) == ("count", plan.date(277), False)


@pytest.mark.parametrize(
    ("counts", "given", "why"),
    [
        ([(1, 370), (8, 560), (101, 585)], [(1, 20), (8, 20)], "Starting today spares that visit"),
        (
            [(1, 310), (8, 320), (94, 300), (101, 305)],
            [(1, 20), (8, 20), (94, 20)],
            "no longer responds",
        ),
    ],
)
def test_an_early_start_or_a_doubtful_response_is_not_called_firm(plan, counts, given, why):
    counts = [(-29, counts[0][1] + 15), *counts]
    decision = plan(
        101, counts, given, runs=20, model="extended", protocol={"horizon_days": 730}
    ).next_decision
    assert (decision.action, decision.firmness.level) == ("inject", "close")
    assert why in decision.firmness.summary


def test_counts_just_above_the_threshold_are_not_said_to_be_the_true_level(plan):
    reason = plan(1, [(-29, 530), (1, 520)], model="extended").next_decision.reason
    assert "true level may be nearer" in reason


def test_a_review_sets_aside_only_the_doubt_that_was_shown(plan):
    def step(cd4, reviewed):
        return plan(290, **LOST | {"counts": [*LOST["counts"][:-1], (290, cd4)]}, reviewed=reviewed)

    stray = step(40, []).next_step
    assert stray.doubt == "count of 40 on 2027-10-20"
    assert step(1400, [stray.doubt]).next_step.summary == "Repeat the count"
    assert "response" in step(40, [stray.doubt]).next_step.summary


def test_the_reason_is_about_this_patient(plan):
    step = plan(8, given=[(1, 20)], parameters=A | {"eta": 0}).next_step
    assert step.reason == (
        "Without this injection, CD4 is expected to stay above 500 from that day until about "
        "12 Mar 2027."
    )


def test_an_advised_skip_is_not_a_missed_slot(plan):
    request = plan.request(12, given=[(1, 20)]).model_dump(mode="json")
    history = request["history"] | {"skipped": [plan.date(9)]}
    assert "missed_slot" in plan.warnings(12, given=[(1, 20)])
    assert "missed_slot" not in plan.warnings(12, history=history)
