"""What the default model says of decisions: the best, the posterior of their risks, and what may still be gained."""

from dataclasses import replace

import numpy as np

from riskbo.acquisition.contest import SURE, Contest
from riskbo.acquisition.situation import Situation
from riskbo.problem.definition import Problem
from riskbo.problem.risk import RiskMeasure
from riskbo.study.plan import ESTIMATE, RECOMMENDATION, Options
from riskbo.surrogate.knowledge import Knowledge
from riskbo.surrogate.model import Model
from riskbo.surrogate.outlook import Outlook
from riskbo.surrogate.process import paired_normals
from riskbo.surrogate.tail import risks_of

SAMPLES = 256  # for each replicate
WITNESSES = 8  # the evaluations that are taken to speak for the size of the model's errors at one decision
RESOLUTION = 3e-4  # of a typical spread of the losses: no risk is claimed to be known more finely


class Appraisal:
    """Decisions are unit rows, and risks are losses. `problem` may differ from the knowledge's in its risk."""

    def __init__(self, problem: Problem, options: Options, knowledge: Knowledge) -> None:
        self.problem, self.options, self.knowledge = problem, options, knowledge

    def best(self) -> np.ndarray:
        cliffs = any(
            model.boundary for model in self.knowledge.models
        )  # a rare fall needs more samples to show
        contest = self._contest(RECOMMENDATION, samples=192 if cliffs else 96, size=96, population=2048)
        x = contest.recommendation(rounds=8 + 2 * len(self.problem.decisions))
        limits = range(1, len(self.problem.criteria))
        for _ in range(3 if limits else 0):  # a finer look may find it too near a limit: back off by as much
            over = np.array([self.risks(x[None], i)[0] - self.problem.criteria[i].bound for i in limits])
            if np.mean(over <= 0, 1).prod() >= SURE:
                break
            contest.tighten(np.quantile(over, 1 - (1 - SURE) / 2 / len(over), axis=1).clip(0))
            nearer = contest.recommendation(rounds=6)
            if not contest.leader_is_sure:
                break
            x = nearer
        return x

    def risks(
        self,
        decisions: np.ndarray,
        criterion: int = 0,
        measure: RiskMeasure | None = None,
        replicates: int = 8,
    ) -> np.ndarray:
        """Joint samples (X x M) of one criterion's risk. Each replicate draws a large environment anew."""
        model, rng = self.knowledge.models[criterion].in_more_doubt, self.options.rng(ESTIMATE)
        measure, samples, plug_ins = measure or self.problem.criteria[criterion].risk, [], []
        groups = min(replicates, len(model.members))
        for replicate in range(replicates):
            some = replace(model, members=model.members[replicate % groups :: groups][:2])
            outlook = Outlook(
                some,
                measure,
                self.problem.environment,
                rng,
                size=160,
                population=4096 if measure.alpha <= 0.95 else 8192,
            )
            outlook.focus(decisions)
            samples.append(outlook.sample(decisions, SAMPLES, rough=True)[0])
            plug_ins.append(risks_of(model.mean(outlook.population)(decisions), measure, outlook.mass)[:, 0])
        # Together the replicates err less in sampling the environment than each does alone.
        errors = (plug_ins - np.mean(plug_ins, 0)) * (1 - replicates**-0.5) * (model.boundary is None)
        risks = np.concatenate(np.array(samples) - errors[..., None], 1)
        middle = np.median(risks, 1, keepdims=True)
        risks = middle + (risks - middle) * _stretches(model, risks.shape[1], rng)
        # Where the loss is flat in w, any doubt at all raises every sample's tail above the truth.
        raised = np.quantile(risks, 0.025, axis=1) - np.mean(plug_ins, 0)
        blur = raised.clip(RESOLUTION * model.typical_spread, 30 * RESOLUTION * model.typical_spread)
        return risks + blur[:, None] * paired_normals(risks.shape[1:], rng)

    def rivals(self, decision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each posterior sample, the best decision (M x dx), and how much better than `decision` it is (M)."""
        contest = self._contest(ESTIMATE, samples=128, size=48)
        points, gains = contest.best_in_each_sample(decision, rounds=4 + len(self.problem.decisions))
        return points, gains * _stretches(self.knowledge.models[0], len(gains), contest.rng)

    def outlook(
        self,
        rng: np.random.Generator,
        criterion: int = 0,
        measure: RiskMeasure | None = None,
        *,
        population: int = 1024,
    ) -> Outlook:
        measure = measure or self.problem.criteria[criterion].risk
        return Outlook(
            self.knowledge.models[criterion],
            measure,
            self.problem.environment,
            rng,
            size=48,
            population=population,
        )

    def _contest(self, purpose: int, **sizes: int) -> Contest:
        knowledge = self.knowledge
        good, none = knowledge.succeeded, knowledge.inputs[:0]
        situation = Situation(
            self.problem,
            self.options.settings,
            lambda: knowledge.posterior,
            self.options.rng(purpose, int(good.sum())),
            *(knowledge.inputs[good], knowledge.inputs[~good], none, none),
            knowledge,
            prudence=0.92,
        )
        return Contest(situation, [model.in_more_doubt for model in knowledge.models], **sizes)


def _stretches(model: Model, count: int, rng: np.random.Generator) -> np.ndarray:
    """A factor on each sample's doubt, whose size is itself in doubt.

    Leave-one-out errors measure that size, but near one decision only a few do. So the tails are Student's.
    """
    return model.overconfidence * np.sqrt(WITNESSES / rng.chisquare(WITNESSES, count))
