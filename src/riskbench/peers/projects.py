"""The usual ways of doing without a whole table, a frontier and an amendment; and the amendment itself."""

from dataclasses import replace

import numpy as np
from botorch.acquisition import LogExpectedImprovement, PosteriorMean

import riskbo as rb
from riskbench.peers.stock_steps import default_gp, maximiser, seeded
from riskbench.running.trial import Advice, Trial

STUDIES = 5  # with limits, in place of one with a frontier


def gp_on_the_risk(trial: Trial) -> Advice:
    """BoTorch's default GP on the risk that each call shows, with LogEI, from our initial design."""
    problem, rng = trial.problem, np.random.default_rng(trial.seed)
    study = rb.Optimizer(problem, seed=trial.seed, initial=trial.initial)
    for point in study.ask(trial.initial):
        study.tell(point, trial.simulate(**point))
    while True:
        x, rewards = (
            problem.to_unit(study.history.to_dict("records")),
            -problem.sign * study.history["value"].to_numpy(),
        )
        is_last = len(x) == trial.checkpoints[-1]
        with seeded(rng.integers(2**31)):
            model = default_gp(x, rewards)
            acquisition = PosteriorMean(model) if is_last else LogExpectedImprovement(model, rewards.max())
            point = problem.decision_from_unit(maximiser(acquisition, x.shape[1], 10, 256))
        if is_last:  # it gets the better of its two possible answers
            answers = point, problem.decision_from_unit(x[rewards.argmax()])
            yield len(x), min(answers, key=lambda answer: trial.task.true_risks(answer)[0]), {}
            return
        study.tell(point, trial.simulate(**point))


def separate_studies(trial: Trial) -> Advice:
    """Each has a limit on the second objective. Their bounds are spaced over the true frontier."""
    (_, second), reach, decisions = trial.problem.objective_criteria, trial.task.truth[:, 1], []
    for study, bound in enumerate(np.linspace(reach.min(), reach.max(), STUDIES + 1)[1:]):
        limit = rb.Limit(
            second.output, second.risk, **{"upper" if second.sign > 0 else "lower": second.sign * bound}
        )
        problem, budget = (
            replace(trial.problem, objectives=(), constraints=[limit]),
            trial.checkpoints[-1] // STUDIES,
        )
        result = rb.optimize(
            trial.simulate, problem, budget, seed=STUDIES * trial.seed + study, progress=False
        )
        decisions.append(result.decision)
    yield trial.checkpoints[-1], {"frontier": decisions}, {}


def amended_coating(trial: Trial) -> rb.Optimizer:
    """A study after 30 evaluations with one range too narrow and one decision fixed, which is then put right."""
    narrow = replace(trial.problem, decisions={"heat": (0, 0.4), "speed": (0, 1), "solvent": (0, 1)})
    study = rb.Optimizer(narrow, seed=trial.seed)
    for _ in range(30):
        study.tell(point := study.ask(), trial.simulate(**point, gap=0.6))
    study.amend(trial.problem, fill={"gap": 0.6})
    return study
