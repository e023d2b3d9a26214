"""A stochastic epidemic with testing, self-reporting and contact tracing, in populations that do not mix."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from rhokg.numerics.checks import whole

STAGES = ("exposed", "detectable", "infectious", "mild", "severe")
Counts = dict[str, np.ndarray]


class Stay(NamedTuple):
    """The days spent in a stage: Poisson, with the tail lumped on `longest`."""

    mean: float
    longest: int


@dataclass(frozen=True, kw_only=True)
class Epidemic:
    """The model's parameters. Probabilities are for one person and one day unless they say otherwise.

    >>> len(list(riskbench.Epidemic(days=7).course([0.2, 0.3, 0.5], [0.003] * 3)))
    8
    """

    stages = STAGES
    populations: tuple[int, ...] = (50_000, 75_000, 100_000)
    tests_per_day: float = 10_000
    days: int = 14
    exposed: Stay = Stay(1, 4)
    detectable: Stay = Stay(1, 4)
    infectious: Stay = Stay(4, 8)
    mild: Stay = Stay(10, 14)
    severe: Stay = Stay(10, 14)
    mild_probability: float = 0.0442  # of a case
    sensitivity: float = 0.8  # of a test
    false_positive: float = 0.005  # of a test
    self_report: float = 0.8
    tracing_delay: int = 2
    contacts_per_case: int = 100
    trace_probability: float = 0.5  # of a contact
    daily_contacts: float = 20.0
    transmission: float = 0.026  # of a contact
    leave_isolation: float = 0.05
    leave_quarantine: float = 0.3

    def __post_init__(self) -> None:
        for size in self.populations:
            whole("Each of populations", size, 1)
        whole("days", self.days, 0)
        if not self.tests_per_day >= 0:
            raise ValueError(f"tests_per_day must be zero or more, not {self.tests_per_day}.")

    def course(self, shares: Any, prevalences: Any, *, runs: int = 1, seed: Any = 0) -> Iterator[Counts]:
        """The people (runs x populations) in each compartment, at the start and after each day.

        `shares` are the populations' shares of the tests, and `prevalences` the parts infectious at the start.
        """
        sizes = np.array(self.populations)
        shares = np.asarray(shares, float)
        prevalences = np.asarray(prevalences, float)
        for name, values in (("shares", shares), ("prevalences", prevalences)):
            if values.shape != sizes.shape or not ((values >= 0) & (values <= 1)).all():
                raise ValueError(f"{name} must be {len(sizes)} numbers in [0, 1], one for each population.")
        if shares.sum() > 1 + 1e-6:
            raise ValueError(f"shares must sum to at most 1, not {shares.sum():g}.")
        cases = np.ceil((sizes * prevalences).round(6)).astype(int)
        outbreak = _Outbreak(self, np.tile(cases, (whole("runs", runs, 1), 1)), np.random.default_rng(seed))
        yield outbreak.counts()
        for _ in range(self.days):
            outbreak.live_a_day(np.minimum(shares * self.tests_per_day / sizes, 1))
            yield outbreak.counts()

    def ever_infected(self, shares: Any, prevalences: Any, *, runs: int = 1, seed: Any = 0) -> np.ndarray:
        """The people (runs x populations) infected by the last day. The arguments are those of `course`."""
        (last,) = deque(self.course(shares, prevalences, runs=runs, seed=seed), maxlen=1)
        return np.array(self.populations) - last["susceptible"] - last["quarantined"]

    @cached_property
    def stay_probabilities(self) -> Counts:
        stays = {stage: getattr(self, stage) for stage in STAGES}
        below = {
            stage: stats.poisson.cdf(np.arange(longest), mean) for stage, (mean, longest) in stays.items()
        }
        return {stage: np.diff(cdf, prepend=0, append=1) for stage, cdf in below.items()}


class _Outbreak:
    """Counts are runs x populations. A stage has one more axis: those with 1, 2, ... days left in it."""

    def __init__(self, model: Epidemic, cases: np.ndarray, rng: np.random.Generator) -> None:
        self.model = model
        self.rng = rng
        self.susceptible = np.array(model.populations) - cases
        self.quarantined, self.isolated, self.recovered = (np.zeros_like(cases) for _ in range(3))
        self.stages = {s: np.zeros((*cases.shape, getattr(model, s)[1]), int) for s in STAGES}
        self.to_trace = deque(np.zeros_like(cases) for _ in range(model.tracing_delay))
        self._fall_ill(self._advance("infectious", cases))

    def counts(self) -> Counts:
        rest = {
            name: getattr(self, name).copy()
            for name in ("susceptible", "quarantined", "isolated", "recovered")
        }
        return rest | {stage: people.sum(-1) for stage, people in self.stages.items()}

    def live_a_day(self, tested: np.ndarray) -> None:
        model = self.model
        binomial = self.rng.binomial
        found = sum(self._isolate(stage, model.sensitivity * tested[:, None]) for stage in STAGES[1:])
        found += self._isolate("exposed", model.false_positive * tested[:, None])
        self._quarantine(binomial(self.susceptible, model.false_positive * tested))
        self.to_trace.append(found + self._isolate("severe", model.self_report))
        self._trace(self.to_trace.popleft())
        moving = self._spread()
        for stage in STAGES[:3]:
            moving = self._advance(stage, moving)
        self._fall_ill(moving)
        cured = binomial(self.isolated, model.leave_isolation)
        freed = binomial(self.quarantined, model.leave_quarantine)
        self.isolated -= cured
        self.recovered += cured
        self._quarantine(-freed)

    def _isolate(self, stage: str, probability: Any) -> np.ndarray:
        return self._remove(stage, self.rng.binomial(self.stages[stage], probability))

    def _remove(self, stage: str, people: np.ndarray) -> np.ndarray:
        self.stages[stage] -= people
        self.isolated += people.sum(-1)
        return people.sum(-1)

    def _quarantine(self, people: np.ndarray) -> None:
        self.susceptible -= people
        self.quarantined += people

    def _trace(self, found: np.ndarray) -> None:
        traced = self.rng.binomial(found * self.model.contacts_per_case, self.model.trace_probability)
        cases = self.rng.binomial(traced, self.model.transmission)
        self._quarantine(np.minimum(traced - cases, self.susceptible))
        for stage in STAGES[:3]:
            longest_first = self.stages[stage][..., ::-1]
            taken = np.diff(np.minimum(longest_first.cumsum(-1), cases[..., None]), prepend=0)
            cases = cases - self._remove(stage, taken[..., ::-1])

    def _spread(self) -> np.ndarray:
        model = self.model
        counts = self.counts()
        free = np.maximum(np.array(model.populations) - self.quarantined - self.isolated, 1)
        open_to_it = self.susceptible + (1 - model.transmission) * counts["exposed"]
        contacts = self.rng.poisson(
            model.daily_contacts * sum(counts[s] for s in STAGES[2:]) * open_to_it / free
        )
        infected = np.minimum(self.rng.binomial(contacts, model.transmission), self.susceptible)
        self.susceptible -= infected
        return infected

    def _advance(self, stage: str, arriving: np.ndarray) -> np.ndarray:
        """Shorten every stay by a day, and admit `arriving`. Returns those who move on."""
        people = self.rng.multinomial(arriving, self.model.stay_probabilities[stage])
        people[..., :-1] += self.stages[stage]
        self.stages[stage] = people[..., 1:]
        return people[..., 0]

    def _fall_ill(self, people: np.ndarray) -> None:
        mild = self.rng.binomial(people, self.model.mild_probability)
        self.recovered += self._advance("mild", mild) + self._advance("severe", people - mild)
