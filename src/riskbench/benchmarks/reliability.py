"""Designs with tolerances and chance constraints. Every simulator takes arrays, so the truth is plain sampling."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import riskbo as rb
from riskbench.benchmarks import stated
from riskbench.benchmarks.benchmark import Benchmark
from riskbench.benchmarks.truth import Row
from riskbo.problem.definition import Point

Outputs = dict[str, Any]
STARTS = 5
PRECISE = {"maxiter": 100, "ftol": 1e-8}  # of the search for the best design
SLACK = 1.1  # a design is safe if it fails at most this many times as often as it may
# Factors on a tail's chance. The mean of those quantiles is the quantile itself, with the slope of many draws.
NEARBY = np.exp(np.linspace(-0.1, 0.1, 101))


@dataclass(frozen=True, eq=False)
class Design(Benchmark):
    """`margins` are formulas that fail above zero, each with the chance that it may. None makes that the objective."""

    margins: dict[str, float | None]
    budget: int
    closed_form: Callable[..., float] | None = None  # of the one chance, where sampling would not show it

    @property
    def is_yield(self) -> bool:
        return None in self.margins.values()

    def judged(self, decision: Point) -> Row:
        chances = self.chances(decision)
        if self.is_yield:
            return {"true_risk": 1 - chances[0]}
        safe = all(chance <= SLACK * float(most or 0) for chance, most in zip(chances, self.margins.values()))
        return {"true_risk": self.cost(decision), "true_limits": chances, "truly_feasible": safe}

    def reference_risks(self) -> Row:
        """The regret is then a share of the least cost, or the points of yield that are lost."""
        best = self.best()
        return {"best": best, "random": best - 1 if self.is_yield else 2 * best}

    def cost(self, decision: Point) -> float:
        return float(self.values(decision, self.draws(1)[0])[str(self.problem.objective)][0])

    def chances(self, decision: Point) -> list[float]:
        """That each margin fails."""
        if self.closed_form:
            return [self.closed_form(**decision)]
        values = self.values(decision, self.scoring_draws[0])
        return [float(np.mean(values[name] > 0)) for name in self.margins]

    def cheapest(self, margins: Callable[..., np.ndarray], start: np.ndarray, **options: float) -> np.ndarray:
        """The unit decision near `start` with the least cost at which none of the `margins` is positive."""
        problem = self.problem
        unit = self.cost(self.problem.decision_from_unit(start))
        limits = {"type": "ineq", "fun": lambda x: -np.append(margins(x), problem.space.excess(x[None]))}
        return _slsqp(lambda x: self.cost(problem.decision_from_unit(x)) / unit, start, limits, options)

    def best(self) -> float:
        """The least cost, or the greatest yield, by SLSQP from several starts on quantiles of the sampled margins."""
        problem = self.problem
        draws = self.draws(self.scoring_points // 4)[0]
        levels = {name: 1 - (chance or 0.5) for name, chance in self.margins.items()}

        def quantiles(x: np.ndarray) -> np.ndarray:
            decision = problem.decision_from_unit(x)
            if self.closed_form:
                return ndtri([self.closed_form(**decision)]).clip(-40, 40) + ndtri(list(levels.values()))
            values = self.values(decision, draws)
            return np.array(
                [np.quantile(values[name], 1 - (1 - level) * NEARBY).mean() for name, level in levels.items()]
            )

        def solved(x: np.ndarray) -> np.ndarray:
            if self.is_yield:
                return _slsqp(lambda x: quantiles(x)[0], x, (), PRECISE)
            return self.cheapest(quantiles, x, **PRECISE)

        raw = problem.space.sample(64, np.random.default_rng(0))
        ends = [solved(x) for x in raw[np.argsort([abs(quantiles(x).max()) for x in raw])[:STARTS]]]
        if not self.is_yield:
            return min(self.cost(problem.decision_from_unit(x)) for x in ends if quantiles(x).max() < 1e-3)
        x = min(ends, key=lambda x: quantiles(x)[0])
        for _ in range(3):  # the best decision has the least quantile at the level of its own yield
            levels = dict.fromkeys(levels, 1 - self.chances(problem.decision_from_unit(x))[0])
            x = solved(x)
        return 1 - self.chances(problem.decision_from_unit(x))[0]


def _slsqp(function: Callable[..., float], start: np.ndarray, limits: Any, options: Row) -> np.ndarray:
    cube = [(0, 1)] * len(start)
    options = options | {"eps": 1e-4}
    return optimize.minimize(
        function, start, method="SLSQP", bounds=cube, constraints=limits, options=options
    ).x


def _design(
    simulate: Callable[..., Outputs],
    margins: dict[str, tuple[str, float]],
    cost: str,
    budget: int = 30,
    truth: dict[str, Any] | None = None,
    **problem: Any,
) -> Design:
    formulas = {name: text for name, (text, _) in margins.items()} | {
        f"{name}_fails": f"{name} > 0" for name in margins
    }
    limits = [
        rb.Limit(f"{name}_fails", rb.Probability(), upper=chance) for name, (_, chance) in margins.items()
    ]
    constraints = [*problem.pop("constraints", []), *limits]
    task = rb.Problem(
        **problem,
        risk=rb.Mean(),
        objective="cost",
        constraints=constraints,
        formulas=formulas | {"cost": cost},
    )
    chances: dict[str, Any] = {name: chance for name, (_, chance) in margins.items()}
    scoring: dict[str, Any] = {"scoring_points": 2**19} | (truth or {})
    return Design("Design", task, simulate, chances, budget, **scoring)


def _lognormal(mean: float, variation: float) -> Any:
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.sqrt(1 + variation**2))


def youn_choi() -> Design:
    """Youn and Choi (2004): three margins, each at a reliability index of 3."""

    def simulate(a: Any, b: Any) -> Outputs:
        second = 1 - (a + b - 5) ** 2 / 30 - (a - b - 12) ** 2 / 120
        return {"g1": 1 - a**2 * b / 20, "g2": second, "g3": 1 - 80 / (a**2 + 8 * b + 5)}

    margins = {f"margin_{i}": (f"g{i}", float(ndtr(-3))) for i in (1, 2, 3)}
    errors = dict.fromkeys("ab", stats.norm(0, 0.3))
    return _design(simulate, margins, "a + b", decisions=dict.fromkeys("ab", (1, 10)), perturbations=errors)


def buckling_column() -> Design:
    """From Dubourg's thesis (2011). The best section is a square of 238.45 mm."""

    def simulate(b: Any, h: Any, k: Any, modulus: Any, length: Any) -> Outputs:
        return {"capacity": k * np.pi**2 * modulus * b * h**3 / (12 * length**2)}

    laws = {"k": _lognormal(0.6, 0.1), "modulus": _lognormal(1e4, 0.05), "length": _lognormal(3e3, 0.01)}
    return _design(
        simulate,
        {"buckling": ("1 - capacity / 1.4622e6", 0.05)},
        "b * h",
        decisions=dict.fromkeys("bh", (150, 350)),
        environment=rb.Distributions(laws),
        constraints=[rb.Linear({"h": 1, "b": -1}, upper=0)],
    )


def _restated(simulation: Benchmark, margins: dict[str, tuple[str, float]]) -> Design:
    def simulate(**point: Any) -> Outputs:
        return {name: value for name, value in simulation.function(**point).items() if name != "area"}

    problem = simulation.problem
    return _design(
        simulate, margins, "width * depth", 40, decisions=problem.decisions, environment=problem.environment
    )


def short_column() -> Design:
    return _restated(stated.short_column(), {"overload": ("utilisation - 1", 0.0062)})


def cantilever() -> Design:
    return _restated(
        stated.cantilever(), {"yielding": ("stress - 1", 0.00135), "sag": ("tip / 2.2535 - 1", 0.00135)}
    )


def rare_fracture() -> Design:
    """A bar in bending that may break once in 100,000. All is lognormal, so the chance has a closed form."""
    spreads = {"load": 0.2, "strength": 0.08, "width": 0.02, "depth": 0.02}

    def simulate(width: Any, depth: Any, load: Any, strength: Any) -> Outputs:
        return {"used": 6 * load / (width * depth**2 * strength)}

    def chance(width: float, depth: float) -> float:
        spread = np.linalg.norm(np.array(list(spreads.values())) * [1, 1, 1, 2])
        return float(ndtr(np.log(6 * 2e5 / (width * depth**2 * 300)) / spread))

    return _design(
        simulate,
        {"fracture": ("used - 1", 1e-5)},
        "width * depth + 0.02 * depth ** 3",
        truth={"closed_form": chance},
        decisions={"width": (8, 40), "depth": (12, 40)},
        environment=rb.Distributions(
            {"load": stats.lognorm(0.2, scale=2e5), "strength": stats.lognorm(0.08, scale=300)}
        ),
        perturbations={
            name: rb.Relative(stats.lognorm(spreads[name], loc=-1)) for name in ("width", "depth")
        },
    )


def two_resonances() -> Design:
    """A mount that shakes too much if its machine runs either too slowly or too fast: two separate failure regions."""

    def simulate(tuning: Any, damping: Any, speed: Any, unbalance: Any) -> Outputs:
        detuning = speed / tuning - 1
        return {
            "shaking": unbalance * (0.3 + 8 * detuning**2 + 10 * detuning**3 / (1 + detuning**2)) / damping
        }

    laws = {"speed": stats.norm(50, 3), "unbalance": stats.lognorm(0.1)}
    return _design(
        simulate,
        {"excess": ("shaking - 1", 0.002)},
        "damping + tuning / 500",
        decisions={"tuning": (42, 60), "damping": (0.4, 1.5)},
        environment=rb.Distributions(laws),
        perturbations={"tuning": stats.norm(0, 1)},
    )


# The ten-bar cantilever truss: each bar's two nodes and its group. Nodes 4 and 5 are fixed.
_NODES = 3.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
_BARS = [
    (4, 2, 0),
    (2, 0, 1),
    (5, 3, 2),
    (3, 1, 3),
    (2, 3, 1),
    (0, 1, 1),
    (4, 3, 4),
    (5, 2, 4),
    (2, 1, 5),
    (3, 0, 5),
]


def ten_bar_truss() -> Design:
    """Six groups of bars, each rolled to 3%, of which no bar may yield in 99% of the trusses and loads."""
    along = np.array([_NODES[b] - _NODES[a] for a, b, _ in _BARS])
    groups = [group for *_, group in _BARS]
    lengths = np.linalg.norm(along, axis=1)
    stretch = np.zeros((len(_BARS), 6, 2))
    for bar, (a, b, _) in enumerate(_BARS):
        stretch[bar, b] = along[bar] / lengths[bar]
        stretch[bar, a] = -along[bar] / lengths[bar]
    strain = stretch[:, :4].reshape(len(_BARS), 8) / lengths[:, None]

    def simulate(tip: Any, middle: Any, **areas: Any) -> Outputs:
        sections = np.stack([areas[f"area_{group}"] for group in groups], -1)
        stiffness = (sections * lengths) @ (strain[:, :, None] * strain[:, None]).reshape(len(_BARS), -1)
        forces = -np.multiply.outer(tip, np.eye(8)[3]) - np.multiply.outer(middle, np.eye(8)[7])
        moves = np.linalg.solve(stiffness.reshape(*sections.shape[:-1], 8, 8), forces[..., None])[..., 0]
        return {f"stress_{bar}": 10 * moves @ row for bar, row in enumerate(strain)}  # MPa, from kN and cm2

    worst = f"max({', '.join(f'abs(stress_{bar})' for bar in range(len(_BARS)))}) / 250 - 1"
    areas = {f"area_{group}": rb.Range(2, 25, log=True) for group in range(6)}
    return _design(
        simulate,
        {"yielding": (worst, 0.01)},
        " + ".join(
            f"{0.785 * length:.4f} * area_{group}"
            for group, length in enumerate(np.bincount(groups, lengths))
        ),
        60,
        {"scoring_points": 2**17},
        decisions=areas,
        environment=rb.Distributions(dict.fromkeys(("tip", "middle"), stats.gumbel_r(90, 8))),
        perturbations=dict.fromkeys(areas, rb.Relative(stats.norm(0, 0.03))),
    )


def filter_yield() -> Design:
    """The yield of a low-pass LC ladder of seven parts, each good to 4%, against three specifications."""
    megahertz = np.array([40, 60, 75, 88, 100, 150.0])

    def simulate(**parts: Any) -> Outputs:
        omega = 2j * np.pi * 1e6 * megahertz
        voltage = np.ones_like(omega)  # from the load back to the source
        current = np.ones_like(omega) / 50
        for name in sorted(parts, key=lambda name: name[1], reverse=True):
            if name.startswith("c"):
                current = current + voltage * np.multiply.outer(parts[name] * 1e-12, omega)
            else:
                voltage = voltage + current * np.multiply.outer(parts[name] * 1e-9, omega * (1 - 0.01j))
        loss = 20 * np.log10(np.abs(voltage + 50 * current) / 2)
        return {f"loss_{f:.0f}": loss[..., i] for i, f in enumerate(megahertz)}

    parts = {
        "c1": (20, 50),
        "l2": (80, 140),
        "c3": (45, 80),
        "l4": (90, 150),
        "c5": (45, 80),
        "l6": (80, 140),
        "c7": (20, 50),
    }
    formulas = {
        "ripple": "max(loss_40, loss_60, loss_75, loss_88)",
        "passes": "ripple <= 0.5 and loss_100 <= 0.9 and loss_150 >= 33",
        "worst": "max(ripple - 0.5, loss_100 - 0.9, (33 - loss_150) / 10)",
    }
    errors = dict.fromkeys(parts, rb.Relative(stats.norm(0, 0.04)))
    problem = rb.Problem(
        parts,
        risk=rb.Probability(),
        maximize=True,
        objective="passes",
        formulas=formulas,
        perturbations=errors,
    )
    return Design("Filter", problem, simulate, {"worst": None}, 80, scoring_points=2**15)


DESIGNS: dict[str, Callable[[], Design]] = {
    "youn-choi": youn_choi,
    "buckling-column": buckling_column,
    "short-column": short_column,
    "cantilever": cantilever,
    "rare-fracture": rare_fracture,
    "two-resonances": two_resonances,
    "ten-bar-truss": ten_bar_truss,
    "filter-yield": filter_yield,
}
