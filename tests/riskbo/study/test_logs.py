"""A user's log is never doubled or misread, and no amendment loses anything."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FAST
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from scipy import stats

import riskbo as rb
from riskbo.models.columns import outputs_of

pytestmark = [
    pytest.mark.filterwarnings("ignore:An evaluation failed", "ignore:.*rows have gone"),
    pytest.mark.usefixtures("light_answers"),
]
PLAIN = rb.Problem({"x": (0, 1)}, rb.Distributions({"w": stats.uniform()}), rb.CVaR(0.8))
NAMED = replace(PLAIN, objective="cost")
LIMITED = replace(NAMED, constraints=[rb.Limit("mass", rb.Mean(), upper=5)])
STILL = {"added": 0, "corrected": 0, "planned": 0, "gone": []}


def study_of(task, **options):
    return rb.Optimizer(task, initial=500, settings=FAST, **options)


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text.replace(" ", "").replace("|", "\n"))
    return path


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def test_two_logs_of_one_name_are_two_logs_and_a_moved_one_is_the_same(tmp_path):
    study = study_of(PLAIN, path=tmp_path / "study")
    monday = written(tmp_path / "monday/log.csv", "x,w,value|0.1,0.5,1|0.2,0.5,2|0.3,0.5,3")
    study.sync(monday)
    study.sync(written(tmp_path / "tuesday/log.csv", "x,w,value|0.1,0.5,1|0.2,0.5,5|0.3,0.5,6"))
    assert study.history["value"].tolist() == [1, 2, 3, 1, 5, 6]
    monday.unlink()
    changes = study.sync(written(tmp_path / "old/first.csv", "x,w,value|0.1,0.5,1|0.2,0.5,2|0.3,0.5,4"))
    assert vars(changes) == STILL | {"corrected": 1} and study.history["value"].tolist() == [1, 2, 4, 1, 5, 6]


def test_a_study_and_its_log_move_together(tmp_path):
    study_of(PLAIN, path=tmp_path / "a/study").sync(written(tmp_path / "a/log.csv", "x,w,value|0.1,0.5,1"))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    study = rb.Optimizer.load(tmp_path / "b/study")
    assert study.sync(written(tmp_path / "b/log.csv", "x,w,value|0.1,0.5,7")).corrected == len(study) == 1


@pytest.mark.parametrize("form, corrected", [("%.9f", 0), ("%.4f", 0), ("%.5g", 0), ("%.1f", 6)])
def test_a_log_saved_with_fewer_digits_has_the_same_runs(form, corrected, log):
    study, rows = (
        study_of(PLAIN),
        pd.DataFrame(np.random.default_rng(0).random((6, 3)), columns=["x", "w", "value"]),
    )
    rows.to_csv(log, index=False)
    study.sync(log)
    rows.to_csv(log, index=False, float_format=form)
    assert vars(study.sync(log)) == STILL | {"corrected": corrected}
    assert study.history[["x", "w", "value"]].equals(rows.round(1) if corrected else rows)


def test_any_corrected_cell_is_corrected(log):
    study = study_of(NAMED)
    study.sync(
        written(log, "x,w,cost,cost_sem,mass,serial|0.1,0.5,3.14,0.1,2,1234567890123456789|0.2,0.5,1,0.1,2,")
    )
    changed = "x,w,cost,cost_sem,mass,serial|0.1,0.5,3.1,0.3,2,1234567890123456789|0.2,0.5,1,0.1,9,"
    assert vars(study.sync(written(log, changed))) == STILL | {"corrected": 2}
    assert study.history[["value", "value_sem", "mass"]].to_numpy().tolist() == [[3.1, 0.3, 2], [1, 0.1, 9]]
    assert study.history["serial"][0] == 1234567890123456789


def test_an_output_informs_its_model_although_another_was_not_measured():
    study, rng = study_of(LIMITED), np.random.default_rng(0)
    for x in np.linspace(0, 1, 16):
        study.tell({"x": x, "w": rng.random()}, {"cost": np.sin(7 * x), "mass": 1 + x if x < 0.4 else None})
    assert study.history["cost"].tolist() == np.sin(7 * np.linspace(0, 1, 16)).tolist()
    result = study.recommend()
    for found in (
        result,
        result.under(environment=LIMITED.environment),
    ):  # the second reads the history again
        assert found.risk_at({"x": 0.9}).risk == pytest.approx(np.sin(6.3), abs=0.05)


@pytest.mark.parametrize("entrance", ["sync", "tell_table"])
def test_a_status_is_believed_or_refused(entrance, log):
    enter = getattr(study := study_of(PLAIN), entrance)
    enter(written(log, "x,w,value,status|0.1,0.5,1,Done|0.2,0.5,2,abandoned|0.3,0.5,3,crashed"))
    assert study.history["status"].tolist() == ["ok", "unused", "failed"]
    for word in ("dubious", "running"):
        with pytest.raises(ValueError, match=f"Row 2.*'{word}'.*'failed'"):
            enter(written(log, f"x,w,value,status|0.4,0.5,1,{word}"))


def test_the_logs_plan_is_the_plan(log):
    asked = (study := study_of(PLAIN)).ask()
    study.sync(log, plan=4)
    rows = pd.read_csv(log, dtype=object).astype(float)
    assert study.pending[0] == asked and study.pending == rows[["x", "w"]].to_dict("records")
    deleted, aside = study.pending[3], study.ask()
    rows.loc[0, "x"], rows.loc[1, ["x", "value"]] = 0.95, [0.05, 1]
    rows[:3].to_csv(log, index=False)
    study.sync(log)
    assert sorted(point["x"] for point in study.pending) == sorted([0.95, rows["x"][2], aside["x"]])
    study.sync(log, plan=4)
    assert len(pd.read_csv(log)) == 5 and deleted not in study.pending


@pytest.mark.parametrize("entrance", ["tell", "tell_table", "sync"])
def test_a_removed_variable_is_held_to_its_value_at_every_entrance(entrance, log, tmp_path):
    study_of(replace(PLAIN, decisions={"x": (0, 1), "gap": (0, 9)}), path=tmp_path / "s").amend(
        PLAIN, {"gap": 2}
    )
    study = rb.Optimizer.load(tmp_path / "s")
    if entrance == "tell":
        for gap in (2, 3):
            study.tell({"x": 0.1, "w": 0.5, "gap": gap}, 1)
    else:
        getattr(study, entrance)(written(log, "x,w,Gap(mm),value|0.1,0.5,2,1|0.1,0.5,3,1"))
    assert study.history["status"].tolist() == ["ok", "unused"]


@pytest.mark.parametrize("entrance", ["tell", "tell_table", "sync"])
def test_a_failure_needs_no_observed_value_at_any_entrance(entrance, log):
    study = study_of(replace(NAMED, observed=["w"]))

    def enter(cost, status):
        if entrance == "tell":
            return study.tell({"x": 0.1}, {"cost": float(cost or "nan"), "w": np.nan})
        return getattr(study, entrance)(written(log, f"x,w,cost,status|0.1,,{cost},{status}"))

    with pytest.raises(ValueError, match="'w' is observed"):
        enter("1", "ok")
    enter("", "failed")
    assert study.history["status"].tolist() == ["failed"]


def test_each_output_keeps_its_own_error_and_a_formula_erases_none(tmp_path):
    study = study_of(NAMED, path=tmp_path / "study")
    outputs = {
        "cost": rb.Measured(1, 0.1),
        "mass": rb.Measured(2, 0.2),
        "trace": [1.0, 7.0],
        "id": 10**18 + 1,
    }
    study.tell({"x": 0.1, "w": 0.5}, outputs)
    before = study.history
    study.amend(replace(NAMED, objective="mass"))
    assert study.history.loc[0, ["value", "value_sem", "cost", "cost_sem"]].tolist() == [2, 0.2, 1, 0.1]
    study.amend(replace(NAMED, objective="mass", formulas={"mass": "max(trace)"}))
    assert study.history.loc[0, ["value", "mass_output", "mass_output_sem"]].tolist() == [7, 2, 0.2]
    assert "value_sem" not in study.history
    (study := rb.Optimizer.load(tmp_path / "study")).amend(NAMED)
    pd.testing.assert_frame_equal(study.history, before)
    assert before["id"][0] == 10**18 + 1


def test_the_unnamed_output_keeps_the_name_that_it_got():
    (study := study_of(PLAIN)).tell({"x": 0.1, "w": 0.5}, 1)
    study.amend(NAMED)
    study.tell({"x": 0.2, "w": 0.5}, {"cost": 2, "mass": 3})
    study.amend(replace(NAMED, objective="mass"))
    assert study.history["status"].tolist() == ["unused", "ok"]
    study.amend(PLAIN)
    assert study.history["value"].tolist() == [1, 2]


@pytest.mark.filterwarnings("ignore:.*planned for an earlier problem")
@pytest.mark.parametrize(
    "decisions, fill, pending",
    [
        ({"kind": rb.Choice(["a", "b"])}, None, 1),
        ({"gap": (0, 1)}, {"gap": 0.5}, 2),
        ({"x": rb.Range(0.01, 1, log=True)}, None, 2),
    ],
    ids=["dropped", "added", "logarithmic"],
)
def test_an_unchanged_log_changes_nothing_after_an_amendment(decisions, fill, pending, log):
    task = replace(PLAIN, decisions={"x": (0, 1), "kind": rb.Choice(list("abc"))})
    (study := study_of(task)).sync(
        written(log, "x,kind,w,value|0,a,0.5,1|0.2,c,0.5,2|0.3,b,0.5,3|0.4,a,0.5,|0.5,c,0.5,")
    )
    first = study.history
    study.amend(replace(task, decisions=task.decisions | decisions), fill)
    history, points = study.history, study.pending
    assert vars(study.sync(log)) == STILL | {"planned": pending}
    assert study.history.equals(history) and study.pending == points
    study.amend(task)
    pd.testing.assert_frame_equal(study.history, first)


@pytest.mark.filterwarnings("ignore:The plan is in")
@pytest.mark.parametrize("name, plan", [("log.csv", "log.csv"), ("log.xlsx", "log.plan.csv")])
@pytest.mark.parametrize(
    "values", [[None, "KOH"], [(2, 2), (4,)], [(1, "a"), (2, "b")], [True, False], ["=A1", "007"]]
)
def test_any_choice_survives_a_plan_and_a_resume(values, name, plan, tmp_path):
    task = replace(PLAIN, decisions={"x": (0, 1), "kind": rb.Choice(values)})
    (study := study_of(task, path=tmp_path / "study")).sync(tmp_path / name, plan=8)
    planned = study.pending
    study.tell(planned[0], 1.0)
    resumed = rb.Optimizer.load(tmp_path / "study")
    assert resumed.pending == planned[1:] and {point["kind"] for point in planned} == set(values)
    (fresh := study_of(task)).sync(tmp_path / plan)
    fresh.tell_table(resumed.history)
    assert fresh.pending == planned[1:]


@pytest.mark.parametrize(
    "change",
    [
        {"observed": ["w"]},
        {"environment": rb.Scenarios({"w": pd.date_range("2020", periods=3)}, labels=["w"])},
        {"fidelity": rb.Fidelity("mesh", {"coarse": 0.1, "fine": 1})},
        {"perturbations": {"x": stats.norm(0, 0.1)}},
    ],
    ids=["observed", "dates", "levels", "perturbed"],
)
def test_a_saved_history_is_a_log_of_the_same_runs(change, log, tmp_path):
    study = study_of(replace(PLAIN, **change), path=tmp_path / "study")
    first, second, third = study.ask(3)
    study.tell(first, None)
    study.tell({"w": 0.3} | second, rb.Measured(np.nan, 0.1))
    study.tell({"w": 0.3} | third, rb.Measured(1, 0.1))
    study.history.to_csv(log)
    assert [rb.Optimizer.load(tmp_path / "study").sync(log).added for _ in range(2)] == [0, 0]


def test_a_label_of_no_weight_is_refused_in_the_users_words():
    table = rb.Scenarios({"mesh": ["a", "b", "b"], "w": [0, 1, 2]}, [0, 1, 1], labels=["mesh"])
    with pytest.raises(ValueError, match="'mesh' is 'b' in every scenario of positive weight"):
        study_of(replace(PLAIN, environment=table)).tell({"x": 0.1, "mesh": "a", "w": 0}, 1)


@pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parents[2].glob("data/studies-v[23]/*.jsonl")), ids=lambda p: p.stem
)
def test_a_released_study_comes_back_from_an_amendment(stored, tmp_path):
    study = rb.Optimizer.load(shutil.copy(stored, tmp_path))
    task, history = study.problem, study.history.drop(columns="reason")
    study.amend(replace(task, risk=rb.CVaR(0.6), objectives=()))
    study.amend(task)
    pd.testing.assert_frame_equal(study.history.drop(columns="reason"), history, check_like=True)


def test_a_planned_row_is_known_by_its_run_whatever_else_changes(log):
    study = study_of(PLAIN)
    study.sync(log, plan=3)
    rows = pd.read_csv(log).assign(value=[1.0, 2.0, 3.0])
    assert rows["run"].tolist() == [1, 2, 3]
    rows.to_csv(log, index=False)
    assert study.sync(log).added == 3
    rows.loc[0, ["x", "w", "value"]] = [0.11, 0.22, 9]
    rows[::-1].to_csv(log, index=False)
    assert vars(study.sync(log, plan=1)) == STILL | {"corrected": 1, "planned": 1}
    assert study.history.loc[0, ["x", "w", "value"]].tolist() == [0.11, 0.22, 9]
    assert (len(study), pd.read_csv(log)["run"].tolist()) == (3, [3, 2, 1, 4])


def test_a_repeat_that_is_corrected_to_equal_another_stays_its_own_run(log):
    study = study_of(PLAIN)
    study.sync(written(log, "run,x,w,value|1,0.1,0.5,1|2,0.1,0.5,2"))
    changes = study.sync(written(log, "run,x,w,value|1,0.1,0.5,2|2,0.1,0.5,2"))
    assert (vars(changes), study.history["value"].tolist()) == (STILL | {"corrected": 1}, [2, 2])


@pytest.mark.parametrize(
    "before, after",
    [
        ("x,w,value|0.3,0.5,7|0.1,0.5,1|0.1,0.5,2", "x,w,value|0.3,0.5,7|0.1,0.5,3"),
        ("run,x,w,value|1,0.3,0.5,7|2,0.1,0.5,1|3,0.2,0.5,2", "run,x,w,value|1,0.3,0.5,7|2,0.2,0.5,2"),
        ("run,x,w,value|1,0.3,0.5,7|2,0.1,0.5,1", "run,x,w,value|1,0.3,0.5,7|20,0.1,0.5,1"),
    ],
    ids=["which repeat", "deleted and renumbered", "renumbered"],
)
def test_a_row_that_could_be_two_runs_is_refused_by_its_number(before, after, log):
    study = study_of(PLAIN)
    study.sync(written(log, before))
    history = study.history
    with pytest.raises(ValueError, match="Row 3 .* either of two runs"):
        study.sync(written(log, after))
    assert study.history.equals(history)


@pytest.mark.parametrize("digits", [1, 2, 4])
def test_a_log_that_is_moved_sorted_and_rounded_at_once_has_the_same_runs(digits, log):
    rows = pd.DataFrame(np.random.default_rng(1).random((12, 3)), columns=["x", "w", "value"])
    rows.to_csv(log, index=False)
    study = study_of(PLAIN)
    study.sync(log)
    rows.sort_values("x").round(digits).to_csv(log.with_name("copy.csv"), index=False)
    changes = study.sync(log.with_name("copy.csv"))
    assert (changes.added, changes.gone) == (0, [])
    np.testing.assert_allclose(study.history[list(rows)], rows, atol=0.5 * 10**-digits)


def test_a_workbook_is_never_written_and_its_plan_lies_beside_it(tmp_path):
    book, beside = tmp_path / "log.xlsx", tmp_path / "log.plan.csv"
    rows = pd.DataFrame({"run": [7], "x": [0.1], "w": [0.5], "value": [1.0]})
    rows.to_excel(book, index=False)
    content = book.read_bytes()
    study = study_of(PLAIN)

    def plan():
        with pytest.warns(UserWarning, match="The plan is in .*log.plan.csv"):
            assert study.sync(book, plan=3).planned == len(study.pending) == 3
        return pd.read_csv(beside)

    first = plan()
    assert plan().equals(first) and book.read_bytes() == content
    pd.concat([rows, first[1:2].assign(x=0.9, value=2.0)]).to_excel(book, index=False)
    assert (plan()["run"].tolist(), study.history["x"].tolist()) == ([8, 10, 11], [0.1, 0.9])
    first.assign(value=5).to_csv(beside, index=False)
    with pytest.raises(ValueError, match="Row 2 of .*log.plan.csv has a result"):
        study.sync(book, plan=3)
    assert pd.read_csv(beside)["value"].tolist() == [5, 5, 5]


def test_no_plan_is_written_into_a_log_that_lacks_a_variable(log):
    study = study_of(PLAIN)
    study.sync(written(log, "x,w,value|0.1,0.5,1"))
    study.amend(replace(PLAIN, decisions={"x": (0, 1), "gap": (0, 1)}), {"gap": 0.5})
    with pytest.raises(ValueError, match="no column 'gap'"):
        study.sync(log, plan=2)
    assert (len(pd.read_csv(log)), study.pending) == (1, [])


def test_a_log_keeps_its_meaning_when_its_value_gets_a_name_and_a_formula(log):
    study = study_of(PLAIN)
    study.sync(written(log, "x,w,value|0.1,0.5,3"))
    study.amend(replace(PLAIN, objective="loss", formulas={"loss": "2 * error"}))
    assert vars(study.sync(written(log, "x,w,value|0.1,0.5,3|0.2,0.5,4"))) == STILL | {"added": 1}
    assert study.history[["value", "error"]].to_numpy().tolist() == [[6, 3], [8, 4]]


def test_a_saved_history_keeps_the_outputs_of_an_incomplete_run_and_not_those_of_a_crashed_one():
    first, second = study_of(LIMITED), study_of(LIMITED)
    first.tell({"x": 0.1, "w": 0.5}, {"cost": 1, "mass": None})
    first.tell_table({"x": [0.2], "w": 0.5, "cost": 2, "mass": None, "status": "crashed"})
    first.tell({"x": 0.3, "w": 0.5}, {"cost": 3, "mass": 1})
    second.tell_table(first.history)
    np.testing.assert_equal(outputs_of(LIMITED, second.trials)["cost"].values, [1, np.nan, 3])


NUMBERS = st.integers(1, 9).map(float)
PROBLEMS = [
    LIMITED,
    replace(NAMED, objective="mass"),
    replace(NAMED, objective="mass", formulas={"mass": "2 * cost"}),
    replace(LIMITED, decisions={"x": rb.Range(0.01, 1, log=True)}),
]


class Project(RuleBasedStateMachine):
    """The plain model: the runs that were told, the log's rows, and the points that were asked for."""

    def __init__(self):
        super().__init__()
        self.folder, self.rng = Path(tempfile.mkdtemp()), np.random.default_rng(0)
        self.study, self.log = study_of(LIMITED, path=self.folder / "study"), self.folder / "log.csv"
        self.told, self.asked, self.rows = [], [], []

    @initialize(has_runs=st.booleans())
    def choose_columns(self, has_runs):
        self.columns = ["run", "x", "w", "cost", "mass"] if has_runs else ["x", "w", "cost", "mass"]

    def teardown(self):
        shutil.rmtree(self.folder)

    @rule()
    def ask(self):
        self.asked.append(self.study.ask())

    @precondition(lambda self: self.asked and not self.study.problem.formulas)
    @rule(cost=NUMBERS, mass=NUMBERS | st.just(np.nan))
    def tell(self, cost, mass):
        self.study.tell(point := self.asked.pop(), {"cost": cost, "mass": mass})
        self.told.append(point | {"cost": cost, "mass": mass})

    @precondition(lambda self: not self.study.problem.formulas)
    @rule(cost=NUMBERS, mass=NUMBERS, is_repeat=st.booleans())
    def add_row(self, cost, mass, is_repeat):
        point = (
            self.rows[0]
            if self.rows and is_repeat
            else {"x": self.rng.uniform(0.1, 1), "w": self.rng.random()}
        )
        self.rows.append(point | {"run": None, "cost": cost, "mass": mass})
        self.sync(0, "%.17g")

    @precondition(lambda self: self.rows and not self.study.problem.formulas)
    @rule(place=st.integers(0, 9), edit=st.sampled_from(["results", "x", "delete"]), number=NUMBERS)
    def edit_row(self, place, edit, number):
        row = self.rows[place % len(self.rows)]
        if edit == "delete" and np.isnan(row["cost"]):
            del self.rows[place % len(self.rows)]
        elif edit != "delete":
            row |= (
                {"cost": number, "mass": number + 1} if edit == "results" else {"x": self.rng.uniform(0.1, 1)}
            )
        self.sync(0, "%.17g")

    @precondition(lambda self: self.rows)
    @rule()
    def move_log(self):
        self.log = self.log.rename(self.log.with_name(f"{self.rng.integers(10**9)}.csv"))
        self.sync(0, "%.17g")

    @precondition(lambda self: self.rows)
    @rule()
    def shuffle_log(self):
        self.rng.shuffle(self.rows)
        self.sync(0, "%.17g")

    @rule(plan=st.integers(0, 3), form=st.sampled_from(["%.17g", "%.9f"]))
    def sync(self, plan, form):
        pd.DataFrame(self.rows, columns=self.columns).to_csv(self.log, index=False, float_format=form)
        changes = self.study.sync(self.log, plan=plan)
        self.rows += pd.read_csv(self.log)[len(self.rows) :].to_dict("records")
        self.asked = [
            point for point in self.asked if all(abs(point["x"] - row["x"]) > 1e-8 for row in self.rows)
        ]
        assert not changes.gone and changes.planned == sum(np.isnan(row["cost"]) for row in self.rows) >= plan

    @rule(task=st.sampled_from(PROBLEMS))
    def amend(self, task):
        self.study.amend(task)

    @rule()
    def reload(self):
        self.study = rb.Optimizer.load(self.folder / "study")

    @invariant()
    def the_study_holds_what_it_should(self):
        task, runs = self.study.problem, self.told + [row for row in self.rows if not np.isnan(row["cost"])]
        values = [2 * run["cost"] if task.formulas else run[task.objective] + 0 * run["mass"] for run in runs]
        expected = sorted((round(run["x"], 6), np.nan_to_num(value)) for run, value in zip(runs, values))
        history = self.study.history
        assert sorted(zip(history["x"].astype(float).round(6), history["value"].fillna(0))) == expected
        planned = self.asked + [row for row in self.rows if np.isnan(row["cost"])]
        assert sorted(point["x"] for point in self.study.pending) == pytest.approx(
            sorted(p["x"] for p in planned)
        )


TestProject = Project.TestCase
TestProject.settings = settings(max_examples=40, stateful_step_count=25)


def test_a_first_row_of_placeholders_is_not_taken_for_a_second_header(tmp_path):
    with pytest.raises(ValueError, match="unknown"):
        study_of(PLAIN).tell_table(
            written(tmp_path / "log.csv", "x,w,value|unknown,unknown,unknown|0.1,0.2,3")
        )
