"""General tools, which know of no environment. One of their trials is the risk over a few fixed scenarios."""

import logging
from collections.abc import Callable

import numpy as np

from riskbench.peers.stock_steps import seeded
from riskbench.running.trial import Advice, Trial
from riskbo import Linear
from riskbo.problem.definition import Point

FIXED_SCENARIOS = 5
REPLICATIONS = 10  # in their place, if the simulator is random


def optuna_gp(trial: Trial, *, random_trials: int = 10) -> Advice:
    """Optuna's GP sampler, whose own default is ten random trials. It recommends its best trial."""
    import optuna  # of the `field` extra

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem, (size, risk) = trial.problem, _sampled_risk(trial)

    def suggested(ask: optuna.trial.BaseTrial) -> Point:
        x = [ask.suggest_float(name, 0, 1) for name in problem.decisions]
        return problem.decision_from_unit(problem.space.snap(np.array([x]))[0])

    with seeded(trial.seed):
        sampler = optuna.samplers.GPSampler(
            seed=trial.seed, n_startup_trials=random_trials, deterministic_objective=trial.task.is_exact
        )
    study = optuna.create_study(sampler=sampler)
    for total in trial.checkpoints:
        with seeded(trial.seed):
            study.optimize(lambda ask: risk(suggested(ask)), total // size - len(study.trials))
        yield total, suggested(study.best_trial), {}


def ax_client(trial: Trial) -> Advice:
    """Ax's `Client`, with its default strategy. It recommends the trial that its model predicts to be the best."""
    from ax import Client, RangeParameterConfig  # of the `field` extra

    logging.getLogger("ax.api.client").setLevel(logging.ERROR)
    problem, (size, risk), client = trial.problem, _sampled_risk(trial), Client(random_seed=trial.seed)
    ranges = [
        RangeParameterConfig(name, (r.low, r.high), "float", scaling="log" if r.log else "linear")
        for name, r in problem.decisions.items()
    ]
    linear = [
        f"{' + '.join(f'{factor} * {name}' for name, factor in limit.coefficients.items())} {side} {bound}"
        for limit in problem.constraints
        if isinstance(limit, Linear)
        for side, bound in (("<=", limit.upper), (">=", limit.lower))
        if bound is not None
    ]
    client.configure_experiment(ranges, linear)
    client.configure_optimization("-risk")
    client.configure_generation_strategy(initialization_random_seed=trial.seed)

    def snapped(decision: Point) -> Point:
        x = problem.space.to_unit(np.array([[decision[name] for name in problem.decisions]]))
        return problem.decision_from_unit(problem.space.snap(x.clip(0, 1))[0])

    done = 0
    for total in trial.checkpoints:
        with seeded(trial.seed + done):
            for _ in range(done, done := total // size):
                ((index, decision),) = client.get_next_trials(1).items()
                value = risk(snapped(decision))
                client.complete_trial(index, {"risk": (value, 0.0) if trial.task.is_exact else value})
            best = client.get_best_parameterization()[0]
        yield total, snapped(best), {}


def _sampled_risk(trial: Trial) -> tuple[int, Callable[[Point], float]]:
    """The evaluations that a trial costs, and the trial itself. Its scenarios are spread evenly."""
    problem = trial.problem
    size = REPLICATIONS if problem.stochastic else FIXED_SCENARIOS
    scenarios = problem.environment.sample(size, np.random.default_rng(trial.seed))

    def risk(decision: Point) -> float:
        points = [problem.from_unit(np.append(problem.decision_to_unit(decision), w)) for w in scenarios]
        return float(problem.risk([problem.sign * trial.simulate(**point) for point in points]))

    return size, risk
