"""Any problem that can be stated can be saved, reopened, and resumed by the same call."""

import datetime
import enum
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import riskbo as rb


class Gear(enum.IntEnum):
    LOW, HIGH = 1, 5


DECISIONS = [
    (0.1, 7e8),
    rb.Range(1e-9, 3, log=True),
    rb.Range(-3, 9, integer=True),
    rb.Range(0.1, 0.95, step=0.1),
    rb.Choice([4, 0.5, 12]),
    rb.Choice(["steel", "=1+1", None, "1"]),
    rb.Choice([True, False]),
    rb.Choice(list(Gear)),
    rb.Choice([2**62 + 1, 2**62 + 2, "none"]),
    rb.Choice([datetime.date(2024, 2, 29), datetime.date(2025, 1, 1)]),
]
LAWS = [
    stats.norm(),
    stats.lognorm(0.3, scale=1e-7),
    stats.poisson(4),
    stats.rv_histogram(([1, 3], [0.0, 1, 2]), density=False),
    stats.Normal(mu=2, sigma=3),
    stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=3, b=4)]),
]
LABELS = [
    ["a", "b", "ü"],
    [2**63 - 1, 5, 6],
    [True, False, True],
    [0.1, 0.2, 1 / 3],
    pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"),
    np.array(["2024-01-01T00:00:00.000000001", "2024-01-02", "2024-01-03"], "datetime64[ns]"),
    pd.Categorical(["x", "y", "x"]),
]
TABLES = [rb.Scenarios({"tag": tags, "w": [0.1, 1e9, -3]}, [1, 2, 0.3], labels=["tag"]) for tags in LABELS]
LAWS = [rb.Distributions({"v": law}) for law in LAWS]
RISKS = [rb.Mean(), rb.VaR(0.9), rb.CVaR(1 / 3), rb.MeanCVaR(0.8, 0.25), rb.Entropic(0.1)]
OPTIONS = [
    {"maximize": True},
    {"noise_std": 0},
    {"perturbations": {"x": rb.Relative(stats.norm(0, 0.01))}},
    {"formulas": {"twice": "2 * y", "shifted": lambda y, x: y + x}},
    {"constraints": [rb.Limit("z", rb.VaR(0.5), lower=-1, upper=2), rb.Linear({"x": 2}, upper=3.5)]},
]


@given(
    st.lists(st.sampled_from(DECISIONS), max_size=3),
    st.sampled_from([None, *TABLES]),
    st.sampled_from([None, *LAWS]),
    st.sampled_from(RISKS),
    st.lists(st.sampled_from(OPTIONS), max_size=3),
)
@example([rb.Choice(list(Gear))], TABLES[5], None, rb.Mean(), OPTIONS[3:4])
def test_a_study_that_is_reopened_is_the_one_that_never_stopped(decisions, table, laws, risk, options):
    task = rb.Problem(
        {"x": (1, 2)} | {f"d{i}": bounds for i, bounds in enumerate(decisions)},
        [part for part in (table, laws) if part is not None] or None,
        risk,
        objective="y",
        **{name: value for option in options for name, value in option.items()},
    )

    def advanced(study):
        for point in study.pending + study.ask(1):
            study.tell(point, {"y": point["x"] / 3, "z": 0.1})
        study.ask()
        study.close()
        return study

    with tempfile.TemporaryDirectory() as folder:
        first = advanced(rb.Optimizer(task, path=(path := Path(folder, "study"))))
        assert rb.Optimizer.load(path).history.to_dict() == first.history.to_dict()
        resumed, unbroken = advanced(rb.Optimizer(task, path=path)), advanced(advanced(rb.Optimizer(task)))
    assert resumed.history.equals(unbroken.history)
    assert repr(resumed.pending) == repr(unbroken.pending)  # which shows the types too
