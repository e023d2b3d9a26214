"""Whether fresh evaluations confirm what a result claims, and how many would settle it if they cannot tell."""

import math
from dataclasses import replace

import numpy as np

from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.risk import Mean
from riskbo.result.estimate import Claim, Estimate, Verdict
from riskbo.result.result import Result
from riskbo.result.statement import BASELINE, demand, output_name
from riskbo.result.summary import summarise
from riskbo.result.support import least_runs

Z = 1.96  # standard errors in half of a 95% interval
IMMATERIAL = 0.01  # of a risk. A model that errs by less is not refuted.


def least_fresh_runs(result: Result, criterion: Criterion) -> float:
    """Of a confirmation. The interval of a counted chance already allows for what was not seen."""
    is_aimed = not (result.problem.stochastic or result.problem.observed)
    if is_aimed or isinstance(criterion, Chance) or not result.surrogate.data.modelled_for(criterion):
        return 0
    return least_runs(criterion)


def with_verdicts(found: Estimate, result: Result) -> Estimate:
    """The confirmation with its claims: each limit, the models' estimate, and that it beats the baseline."""
    problem = result.problem
    objective, *limits = problem.criteria

    def claim(words: str, criterion: Criterion, *numbers: float) -> Claim:
        verdict, runs = _judge(criterion, numbers, len(found.history), least_fresh_runs(result, criterion))
        return Claim(words, verdict, float(f"{runs * (1 + len(found.others)):.2g}"))

    def of_limits(design: Estimate) -> Estimate:
        claims = [
            claim(f"{limit.output} stays {demand(problem, limit)}", limit, row.risk, row.low, row.high)
            for limit, row in zip(limits, design.limits.itertuples())
        ]
        table = design.limits.assign(verdict=[each.verdict.value for each in claims])
        return replace(design, limits=table, claims=claims)

    found = of_limits(replace(found, others={name: of_limits(each) for name, each in found.others.items()}))
    # No sample is as sharp as a model. So it agrees if the model's bad end reaches the middle half of its interval.
    modelled = np.multiply(objective.sign, summarise(objective, result.objective.samples)[1:3])
    promised = replace(objective, bound=modelled.max() + np.ptp(modelled) + IMMATERIAL * abs(result.risk))
    best, worst = np.sort(np.multiply(objective.sign, found.interval))
    ends = np.array([best, worst if np.isinf(worst) else (best + objective.sign * found.risk) / 2])
    words = f"{output_name(problem, objective)} is as good as the model says"
    claims = [*found.claims, claim(words, promised, found.risk, *objective.sign * ends)]
    baseline = found.others.get(BASELINE)
    # A baseline that may break a limit need not be beaten, nor need it be in just one of several objectives.
    if baseline and baseline.verdict == Verdict.CONFIRMED and not problem.objectives:
        beaten = replace(objective.under(Mean()) if isinstance(objective, Chance) else objective, bound=0)
        claims.append(claim("it is better than the baseline", beaten, *baseline.difference))
    return replace(found, claims=claims)


def _judge(limit: Criterion, numbers: tuple[float, ...], count: int, least: float) -> tuple[Verdict, float]:
    """Of a risk and the ends of its interval, from `count` runs: the verdict, and the runs that one takes."""
    risk, *ends = np.multiply(limit.sign, numbers)
    low, high = sorted(ends)
    if low > limit.ceiling:
        return Verdict.REFUTED, count
    if count < least:
        return Verdict.INCONCLUSIVE, least
    if np.isfinite(high) and high <= limit.ceiling:
        return Verdict.CONFIRMED, count
    margin = limit.bound - risk
    if np.isinf(high) or not margin:
        return Verdict.INCONCLUSIVE, math.inf
    excess = (high - risk if margin > 0 else low - risk) / margin
    # An interval narrows as the root of n. With twice the runs that just suffice, four tries in five reach a verdict.
    if isinstance(limit, Chance):  # the allowance for an outcome that was not seen falls faster, as 1 / n
        return Verdict.INCONCLUSIVE, 2 * (count * excess + Z**2 * abs(risk) * (1 - abs(risk)) / margin**2)
    return Verdict.INCONCLUSIVE, count * excess**2 * 2
