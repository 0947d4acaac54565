import datetime as dt
import json
import random

import numpy as np

from app.exports.policy_chart import policy_chart
from app.planning.lookup import SlotPolicy, best_choices
from app.planning.request import Protocol
from tests.exports.plans import document

NAMES = {None: [], 0: ["Skip"], 10: ["Inject 10 µg/kg"], 20: ["Inject 20 µg/kg"]}
NAMES |= {
    "either_dose": ["The doses are almost equal"],
    "inject_or_skip": ["Either inject or skip"],
}


def regions_at(figure, date, cd4):
    return [
        trace["name"]
        for trace in figure["data"]
        if trace.get("fill")
        for first in range(0, len(trace["x"]), 6)
        if trace["x"][first] < f"{date}T00:00" < trace["x"][first + 2]
        and trace["y"][first] < cd4 < trace["y"][first + 2]
    ]


def test_each_cell_lies_in_the_region_of_its_choice_and_no_other():
    chance = random.Random(1)
    dates = [dt.date(2027, 1, 4) + dt.timedelta(days=7 * week) for week in range(12)]
    cd4 = [200 + 25 * row for row in range(10)]
    doses = [[d for d in chance.choices(list(NAMES), k=6) for _ in range(2)] for _ in cd4]
    planned = [(r.date, r.predicted_cd4, r.dose) for r in document("b").result.schedule[:1]]
    policy = SlotPolicy(slot=1, dates=dates, cd4=cd4, doses=doses, planned=planned)
    figure = json.loads(policy_chart(policy, Protocol()))

    for count, row in zip(cd4, doses, strict=True):
        assert [regions_at(figure, date, count) for date in dates] == [NAMES[dose] for dose in row]
    assert (figure["data"][-1]["x"], figure["data"][-1]["y"]) == (["2027-01-04"], [195])
    assert {trace["type"] for trace in figure["data"]} == {"scatter"}


def test_choices_that_take_turns_and_cost_nearly_the_same_are_one_region():
    turns, level = np.tile([0, 0, 0.2, 0.2], 5), np.ones(20)
    rows = [
        [turns, 9 * level, 0.1 * level],
        [9 * level, turns, 0.1 * level],
        [20 * turns, 9 * level, 2 * level],
        [0.1 * level, 9 * level, 0 * level],
        [np.inf * level] * 3,
    ]
    choices = best_choices(np.array(rows).transpose(0, 2, 1), np.array([0, 10, 20.0]), nearby=3)
    assert choices == [
        ["inject_or_skip"] * 20,
        ["either_dose"] * 20,
        [0, 0, 20, 20] * 5,
        [20] * 20,
        [None] * 20,
    ]
