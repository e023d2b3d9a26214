"""The *design* of one evaluation: what a call sets and returns, which calls are candidates, and how to confirm.

`Design` is the plain one: a call sets the decisions and the environment, and returns a number for each output.
Every other way of calling a simulator is a subclass, so that no other part of riskbo needs to know of it.
Shapes are as in `riskbo.models`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem
from riskbo.problem.evaluation.record import (
    DERIVED,
    FORMULA_ERROR,
    OWN,
    SEM,
    UNDEFINED,
    UNMEASURED,
    Cell,
    Evaluation,
    Told,
    UnknownName,
    as_cell,
    is_finite,
)
from riskbo.problem.formulas import FormulaError, Values
from riskbo.problem.measured import Measured

Worth = Callable[[np.ndarray], np.ndarray]  # what a search would gain from each call that has `signals`


class SearchSizes(NamedTuple):
    """How much work a search over decisions can afford."""

    raw_decisions: int | None = None  # that get posterior samples; None is all
    rounds: int = 3  # of evolution, in a recommendation
    population: int = 4096  # of the environment, in a recommendation's second search
    corrects_paths: bool = True  # by the control variate, in a proposal too


class Quadrature(NamedTuple):
    """Unit points of the uncertainty; their weights; and the part of those that stands for no other point."""

    points: np.ndarray
    weights: np.ndarray
    own: np.ndarray


@dataclass(frozen=True, eq=False)
class Design:
    problem: Problem

    sizes = SearchSizes()
    noise_is_outcome = False
    extra_initial = 0  # calls that an initial design needs beyond its decisions

    @property
    def features(self) -> list[str]:
        """The arguments of the problem that make this design, for a method to refuse by name."""
        return []

    # What a call sets.

    @property
    def exact_decisions(self) -> list[str]:
        """Those that the simulator gets just as they were chosen."""
        return list(self.problem.decisions)

    def check_given(self, given: Any) -> Point:
        """Values that are known before a call, although it cannot set them."""
        measured = [name for name in self.problem.names if name not in self.problem.asked]
        if unknown := [name for name in dict(given or {}) if name not in measured]:
            raise ValueError(f"given names {unknown[0]!r}, but the observed variables are {measured}.")
        return {name: self.problem.check_value(name, value) for name, value in dict(given or {}).items()}

    def can_ask(self, x: np.ndarray) -> np.ndarray:
        """Which unit decisions a call may have."""
        return self.problem.space.contains(x)

    def decisions_behind(self, x: np.ndarray) -> np.ndarray:
        """The decisions that can be chosen, of those that calls have had."""
        return x[self.can_ask(x)]

    def keeps_known_limits(self, x: np.ndarray) -> np.ndarray:
        """Which of the unit decisions that calls may have keep the limits that read only decisions."""
        return np.asarray((self.problem.known_excess(x) <= 0).all(1))

    def initial_calls(self, points: np.ndarray) -> np.ndarray:
        """Those of an initial design with these points."""
        return points

    def is_truth(self, points: np.ndarray) -> np.ndarray:
        """Which calls are of the simulator that a result speaks of."""
        return np.ones(len(points), bool)

    def has_tried(self, distance: float, tolerance: float) -> bool:
        """Whether a decision at this distance from the nearest call has been tried."""
        return distance <= tolerance

    def environments_run(self, inputs: np.ndarray) -> np.ndarray | None:
        """Those of these calls. None if they do not show whether a tail has been visited."""
        return inputs[self.is_truth(inputs), len(self.problem.decisions) :]

    def how_to_visit(self) -> str:
        """Advice, for a tail in which no call lies."""
        return "Evaluate the worst environments at this decision."

    def check_amendment(self, other: Problem) -> None:
        """Refuse a problem that the calls of this one cannot be carried to or from."""

    # What a call returns.

    def column(self, name: str) -> str:
        """Where the history has an output."""
        return "value" if name == self.problem.criteria[0].output else name

    def name_of(self, output: str) -> str:
        """What a table of evaluations that is read calls an output."""
        return self.column(output) if output == "value" else output

    def evaluation(self, point: Any, value: Any, reason: str = "", chosen: Point | None = None) -> Evaluation:
        return self.derived(self.told(point, value, reason), chosen)

    def told(self, point: Any, value: Any, reason: str = "") -> Told:
        """What a call has returned. None, NaN, an infinity or an exception in place of that is a failure."""
        problem = self.problem
        if not hasattr(point, "keys"):
            raise TypeError(f"A point must be a dict with the keys {problem.names}, not {point!r:.80}.")
        point = {name: point[name] for name in point.keys()}  # noqa: SIM118
        if isinstance(value, Exception):
            return Told(point, failure=reason or f"{type(value).__name__}: {value}")
        if (outputs := self._outputs(value)) is None:
            return Told(point, failure=reason or f"the value was {value}")
        if clashes := [name for name in outputs if name in problem.formulas]:
            raise ValueError(f"{clashes[0]!r} is both an output and a formula. Rename the formula.")
        cells = self._raw_cells(outputs)
        if problem.objective is None and not reason and self._lacking(cells):
            shown = outputs["value"].mean if isinstance(value, Measured) else outputs["value"]
            reason = f"the value was {'not finite' if np.ndim(shown) else shown}"
        if cells == {"value": None} and problem.objective is None:
            return Told(point, failure=reason)
        return Told(point, cells, reason if self._lacking(cells) and not reason.startswith(DERIVED) else "")

    def derived(self, told: Told, chosen: Point | None = None) -> Evaluation:
        """What this problem makes of a run. One that lacks the value of a needed output is a failure.

        Formulas get the decisions as `chosen`, where that is known. Otherwise they get the point's.
        """
        problem, point = self.problem, self.problem.check_point(self._point(told))
        if not (problem.formulas or told.failure):
            for name in (name for name in problem.outputs if name not in told.outputs):
                role = "the objective" if name == problem.criteria[0].output else "limited"
                raise UnknownName(f"The output {name!r} is {role}, but the outputs are {list(told.outputs)}.")
        cells, told = (
            self._cells(told),
            told._replace(point={n: point.get(n, v) for n, v in told.point.items()}),
        )
        return self.completed(point, cells, told.failure or self._lacking(told.outputs), chosen)._replace(
            told=told
        )

    def completed(
        self, point: Point, cells: dict[str, Cell], reason: str, chosen: Point | None = None
    ) -> Evaluation:
        """With the formulas' values, and the objective's apart. With a `reason`, it is a failure."""
        problem, objective = self.problem, self.problem.criteria[0].output
        cells, reason = (
            (cells, reason) if reason else self._with_formulas(problem.point_values(point, chosen), cells)
        )
        value = cells.pop(objective, None)
        if not reason:
            return Evaluation(point, float(value), "", cells)  # type: ignore[arg-type]
        is_kept = value is not None and objective not in (*HISTORY_COLUMNS, *problem.formulas, *problem.names)
        return Evaluation(point, None, reason, cells | ({objective: value} if is_kept else {}))

    # How the models see calls.

    def for_model(self, cell: Any) -> np.ndarray:
        return np.array(cell, float)

    def as_samples(self, w: np.ndarray, outputs: Values) -> Values:
        """The environments and the outputs of n calls, shaped as one sample at n decisions."""
        variables = self.problem.environment_values(w, self.problem.names)
        return {name: values.swapaxes(0, 1) for name, values in variables.items()} | {
            name: values[:, None, None] for name, values in outputs.items()
        }

    def locate(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Where a model holds these points of the uncertainty: as its inputs, and as places along its curve."""
        return self.problem.conditions_at(w), None

    def by_node(self, samples: np.ndarray) -> np.ndarray:
        """A model's samples, with an axis for the environments that `locate` was given."""
        return samples

    def by_call(self, samples: np.ndarray) -> np.ndarray:
        """Samples at n decisions as n calls would return them: n x M, and then any axis of an array."""
        return samples[:, 0]

    def value_of(self, losses: np.ndarray, criterion: Criterion) -> np.ndarray:
        """Samples (n x M) of what the history holds as the value of each call."""
        return losses[:, 0]

    def numbers_per_node(self, lengths: list[int], samples: int, observations: int) -> int:
        """The memory that samples of outputs of these lengths take, at one decision and one node."""
        return samples * sum(lengths)

    # Its candidates.

    def extra_nodes(self, nodes: np.ndarray, given: Point, rng: np.random.Generator) -> np.ndarray:
        """Points of the uncertainty at which `candidates` needs samples too."""
        return nodes[:0]

    def signals(self, outputs: Values, risks: Values) -> Values:
        """What calls at X decisions would return (calls x M), from samples of their outputs and of their risks."""
        decisions, nodes, samples = np.broadcast_shapes(*(values.shape[:3] for values in outputs.values()))
        varying = {
            name: values for name, values in outputs.items() if values.shape == (decisions, nodes, samples)
        }
        return {name: values.reshape(-1, samples) for name, values in varying.items()}

    def cost(self, point: Point) -> float:
        """Of a call, by name."""
        return 1.0

    @property
    def greatest_cost(self) -> float:
        return 1.0

    def spending(self, history: pd.DataFrame, spent: float) -> list[tuple[str, str]]:
        """Rows for a printed result, on what the calls have cost."""
        return []

    def costs(self, points: np.ndarray) -> np.ndarray:
        """Of a call at each unit point."""
        return np.ones(len(points))

    def may_be_next(self, points: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """Which calls a search may choose after the `earlier` ones."""
        return np.ones(len(points), bool)

    def candidates(
        self, decisions: np.ndarray, nodes: np.ndarray, extra: int, worth: Worth
    ) -> tuple[np.ndarray, np.ndarray]:
        """The calls at these decisions, in their order, and what each is worth. The last `extra` nodes were added."""
        points = self.problem.points(decisions, nodes)
        return points, worth(points)

    # How it is confirmed.

    def confirming(
        self, budget: int, rng: np.random.Generator, stratified: Callable[[], Quadrature]
    ) -> Quadrature:
        """The environments in which to confirm a decision."""
        return stratified()

    def confirming_calls(self, environments: int, budget: int) -> np.ndarray:
        """A row for each call, with the places of the environments that it returns. Repeats measure the noise."""
        return np.resize(np.arange(environments), environments if self.problem.noise_std == 0 else budget)[
            :, None
        ]

    def _outputs(self, value: Any) -> Mapping[Any, Any] | None:
        if isinstance(value, tuple | list):
            raise TypeError(
                f"value must be one number, not {value!r:.80}. For a mean with its standard error use "
                "rb.Measured(mean, sem); for several outputs use a dict, and objective= in the problem."
            )
        return self._named(dict(value) if isinstance(value, pd.Series) and self.problem.objective else value)

    def _named(self, value: Any) -> Mapping[Any, Any] | None:
        """None for None or NaN in place of a dict."""
        problem = self.problem
        if problem.objective is None:
            if isinstance(value, Mapping):
                raise TypeError(
                    f"value must be one number, not {value!r:.80}. Name the output with objective=."
                )
            return {"value": value}
        if not isinstance(value, Mapping):
            if as_cell("value", value, needed=False, rich=False) is not None:
                raise TypeError(
                    f"value must be a dict with the outputs {problem.outputs}, not {value!r:.80}."
                )
            return None
        return value

    def _point(self, told: Told) -> Point:
        """A variable that an amendment has added may have been told as an output."""
        given = told.filled | {name: cell for name, cell in told.outputs.items() if cell is not None}
        return {name: given[name] for name in self.problem.names if name in given} | told.point

    def _raw_cells(self, outputs: Mapping[Any, Any]) -> dict[str, Cell]:
        problem, cells, needed = self.problem, dict[str, Cell](), self.problem.outputs
        for name, output in outputs.items():
            if name not in needed:
                if name in problem.variables or name in problem.names:
                    continue  # an echo of an input
                name = f"{name}{OWN}" if name in HISTORY_COLUMNS else name
                problem.check_output(name)
            if isinstance(output, Measured):
                cells[name + SEM] = output.sem if math.isfinite(output.sem) else None
                output = output.mean
            cells[name] = self._cell(name, output, needed=name in needed, raw=True)
        return cells

    def _cells(self, told: Told) -> dict[str, Cell]:
        """Those that the history shows, where the objective's standard error is that of "value"."""
        problem, cells, needed = self.problem, dict[str, Cell](), self.problem.outputs
        for name, cell in told.outputs.items():
            is_hidden = name in (*problem.names, *problem.variables, *problem.formulas) or (
                name == "value" if problem.objective else name != "value" + SEM
            )
            if name in needed or not is_hidden:
                column = "value" + SEM if name == f"{problem.objective}{SEM}" else name
                cells[column] = self._cell(name, cell, needed=name in needed)
        return cells

    def _cell(self, name: str, output: Any, *, needed: bool, raw: bool = False) -> Cell:
        """A `raw` one keeps a flag or a curve, for a formula that may come later."""
        is_rich = bool(self.problem.formulas) or (raw and not needed)
        return as_cell(name, output, needed=needed, rich=is_rich)

    def _lacking(self, cells: Mapping[str, Cell]) -> str:
        """The first needed output that is not finite, in words."""
        names = [name for name in self.problem.outputs if name in cells and not is_finite(cells[name])]
        return f"{UNMEASURED}{names[0]!r} has no finite value" if names else ""

    def _with_formulas(self, point: Values, cells: dict[str, Cell]) -> tuple[dict[str, Cell], str]:
        """And why the criteria cannot be judged, if they cannot."""
        try:
            cells = cells | self._formula_cells(point, cells)
            return cells, self._fault(cells)
        except FormulaError as error:
            return cells, FORMULA_ERROR + str(error)

    def _formula_cells(self, point: Values, cells: dict[str, Cell]) -> dict[str, Cell]:
        if not self.problem.formulas:
            return {}
        row = dict(point)
        for name, cell in cells.items():
            is_error = name.endswith(SEM) and name.removesuffix(SEM) in (*cells, "value")
            if not (isinstance(cell, str) or is_error):
                row[name] = np.array(cell, bool if isinstance(cell, bool) else float)
        values = self.problem.compiled.apply_to_row(row)
        return {name: self._cell(name, values[name], needed=True) for name in self.problem.formulas}

    def _fault(self, cells: dict[str, Cell]) -> str:
        """Why the criteria cannot be judged from these cells, if they cannot."""
        refuse = FormulaError if self.problem.formulas else ValueError
        for criterion in self.problem.judged:
            name = criterion.output
            if name not in cells:
                message = f"{name!r} is an unknown name. The outputs and formulas are {list(cells)[:60]}."
                raise FormulaError(message) if self.problem.formulas else UnknownName(message)
            if isinstance(cells[name], list):
                raise refuse(f"{name!r} is a curve, but a risk needs one number. Reduce it by a formula.")
            if cells[name] is None:
                return f"{UNDEFINED}the formula {name!r} has no finite value"
            if fault := criterion.fault(cells[name]):
                raise refuse(fault)
        return ""
