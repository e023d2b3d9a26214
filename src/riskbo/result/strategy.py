"""A study's *strategy*: how it proposes, recommends and estimates, and which problems it serves.

`Strategy` is ours. `PaperStrategy` has the paper's GP in place of our models. One of them is chosen when a study is
made, and nothing else asks which it is.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

import rhokg
from rhokg.numerics.threads import one_thread
from riskbo.models.outputs import OutputModels, models_of
from riskbo.problem.definition import Point, Problem
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.parts import parts_of
from riskbo.problem.risk import RiskMeasure
from riskbo.problem.trial import Trial
from riskbo.result.default import Inference
from riskbo.result.summaries import Summary
from riskbo.search.failures import shunned
from riskbo.search.initial_design import initial_design
from riskbo.search.methods import METHODS, Method, method_of, next_point
from riskbo.search.options import DESIGN, PROPOSAL, Options
from riskbo.search.state import SearchState
from riskbo.utils.checks import MAX_INPUTS
from riskbo.utils.functions import UserFunction

REPLICATES = 8  # draws of a large environment behind an interval, at most
_ALWAYS_READ = ("adaptive_model", "even_design", "choose_w", "inner_raw_points", "without")
_READ_BY_PAPERS_ANSWER = ("refine", "num_environment", "num_samples", "inner_restarts")


@dataclass(frozen=True)
class Strategy:
    options: Options

    @staticmethod
    def of(options: Options) -> "Strategy":
        return (Strategy if options.settings.adaptive_model else PaperStrategy)(options)

    @property
    def method(self) -> Method:
        return method_of(self.options.method)

    def check(self, problem: Problem) -> None:
        """Refuse, by name, what is not served. Warn of what would be ignored."""
        self.check_ready()
        for refusal in self._refusals(problem):
            raise ValueError(refusal)
        for ignored in self._ignored(problem):
            warnings.warn(ignored, stacklevel=3)

    def check_ready(self) -> None:
        """Refuse to propose without the user's functions, or without torch where it is needed."""
        for function in (self.options.method, self.options.model):
            if isinstance(function, UserFunction):
                function.present()
        if need := self._needs_torch():
            try:
                import_module("botorch")
            except ImportError as error:
                message = f"{need} needs torch and BoTorch ({error}). Install them, or use the defaults."
                raise ModuleNotFoundError(message, name=error.name) from None

    def models(self, problem: Problem, evaluations: Sequence[Trial]) -> OutputModels:
        """Of the outputs: the user's, if a function for them is at hand, and otherwise ours."""
        return models_of(problem, evaluations, self.options.settings.without, self._own_model)

    def search_models(self, problem: Problem) -> OutputModels:
        """Those that a method gets, before any evaluation."""
        return self.models(problem, [])

    def surrogate(self, models: OutputModels) -> Any:
        """What recommends and estimates."""
        return models

    @one_thread()
    def propose(
        self, models: OutputModels, told: Sequence[Trial], pending: list[Point], step: int, given: Point
    ) -> Point:
        """The next point to evaluate. `step` counts all that were asked for or told before it."""
        problem, options, good = models.problem, self.options, models.succeeded
        state = SearchState(
            problem,
            options.settings,
            lambda: self.surrogate(models).posterior,
            options.rng(PROPOSAL, step),
            succeeded=models.inputs[good],
            failed=models.inputs[~good],
            shunned=self._shunned(models),
            pending=problem.to_unit(pending),
            models=models,
            given=given,
            told=told,
            asked=pending,
        )
        if step < options.initial:
            design = initial_design(problem, options.settings, options.initial, options.rng(DESIGN))
            point = problem.from_unit(next_point(design[step : step + 1], state))
            point |= (problem.baseline or {}) if step == 0 else {}
        else:  # random points make up for those of the design that a broken simulator has wasted
            is_ready = good.sum() > 1 and step >= options.initial + models.false_start
            point = (self.method if is_ready else METHODS["rho-random"]).next_evaluation(state)
        return {
            name: (point | given)[name] for name in problem.names if name in given or name in problem.asked
        }

    @one_thread()
    def recommend(self, problem: Problem, surrogate: Any, history: pd.DataFrame) -> Point:
        inference = self._as_paper if self._recommends_as_paper(problem) else self.inference
        return problem.decision_from_unit(inference(problem, surrogate).best(history))

    @one_thread()
    def estimate(
        self,
        problem: Problem,
        surrogate: Any,
        decision: Point,
        measure: RiskMeasure,
        replicates: int = REPLICATES,
    ) -> Summary:
        return self.inference(problem, surrogate).estimate(
            problem.decision_to_unit(decision), measure, replicates
        )

    def progress(self, models: OutputModels, history: pd.DataFrame) -> Summary:
        """A quick estimate of the least risk, for an earlier point of the history."""
        return Inference(models.problem, self.options, models, thorough=False).rough_best()

    def inference(self, problem: Problem, surrogate: Any) -> Any:
        if isinstance(surrogate, OutputModels):
            return Inference(problem, self.options, surrogate)
        return self._as_paper(problem, surrogate)

    @property
    def _own_model(self) -> UserFunction | None:
        model = self.options.model
        return model if model and model.function else None

    def _as_paper(self, problem: Problem, surrogate: Any) -> Any:
        from riskbo.result.paper import PaperInference  # which imports torch

        return PaperInference(problem, self.options, surrogate)

    def _recommends_as_paper(self, problem: Problem) -> bool:
        """The paper's recommendation knows of no limit, formula or other design."""
        is_plain = not (problem.criteria[1:] or problem.formulas or design_of(problem).features)
        return is_plain and not self.options.settings.refine

    def _shunned(self, models: OutputModels) -> np.ndarray:
        """None, since our models learn where the simulator fails."""
        return models.inputs[:0]

    def _needs_torch(self) -> str:
        options = self.options
        reasons = {
            "Settings.paper()": not options.settings.adaptive_model,
            f"method={options.method!r}": self.method.on_one_gp,
            "model=": options.model,
            "Settings(refine=False)": not options.settings.refine,
        }
        return next((reason for reason, applies in reasons.items() if applies), "")

    def _refusals(self, problem: Problem) -> Iterator[str]:
        for feature in _beyond_one_gp(problem) if self.method.on_one_gp else ():
            yield f"method={self.options.method!r} does not serve {feature}. Use method='auto'."
        if self.options.model and problem.environment.nominal.any():
            yield "model= does not serve labels=, which have no place on the unit cube. Leave model= out."
        if self.options.model and (problem.conditions is not problem.environment or problem.stochastic):
            yield f"model= does not serve {design_of(problem).features[0]}, which needs our own models."

    def _ignored(self, problem: Problem) -> Iterator[str]:
        options = self.options
        read = {*_ALWAYS_READ, *self.method.reads, *self._read_by_answer(problem)}
        if names := [name for name in options.settings.changed() if name not in read]:
            method = getattr(options.method, "name", options.method)
            yield f"The method {method!r} ignores these settings on this problem: {', '.join(names)}."
        if problem.stochastic and problem.noise_std:
            yield "stochastic=True ignores noise_std, since it learns how the spread changes with the inputs."
        if options.model and problem.noise_std:
            yield "model= ignores noise_std. Give the noise to the model that the function makes."

    def _read_by_answer(self, problem: Problem) -> tuple[str, ...]:
        if self._recommends_as_paper(problem):
            return _READ_BY_PAPERS_ANSWER
        return ("refine",) * self.options.settings.refine


class PaperStrategy(Strategy):
    """A result's regret and cautions, which the paper does not have, still come from `models`."""

    @property
    def method(self) -> Method:
        return METHODS["rhokg-apx"] if self.options.method == "auto" else super().method

    def search_models(self, problem: Problem) -> OutputModels:
        """A user's method samples from the paper's GP too."""
        if self.options.model or isinstance(self.options.method, str):
            return super().search_models(problem)
        function = UserFunction.of("model", partial(rhokg.fit_gp, noise_std=problem.noise_std))
        return replace(self, options=replace(self.options, model=function)).models(problem, [])

    def surrogate(self, models: OutputModels) -> Any:
        return models.as_botorch if self._own_model else models.paper_gp

    def progress(self, models: OutputModels, history: pd.DataFrame) -> Summary:
        problem, surrogate = models.problem, self.surrogate(models)
        return self.estimate(problem, surrogate, self.recommend(problem, surrogate, history), problem.risk)

    def _shunned(self, models: OutputModels) -> np.ndarray:
        return shunned(models.inputs, ~models.succeeded)

    def _refusals(self, problem: Problem) -> Iterator[str]:
        inputs = {
            "an unordered rb.Choice": problem.space.nominal.any(),
            "labels=": problem.environment.nominal.any(),
            f"over {MAX_INPUTS} columns and decisions": problem.dimension > MAX_INPUTS,
        }
        for feature in [*_beyond_one_gp(problem), *(name for name, applies in inputs.items() if applies)]:
            yield f"The GP of Settings.paper() does not serve {feature}. Use Settings(), with method='auto'."

    def _read_by_answer(self, problem: Problem) -> tuple[str, ...]:
        return _READ_BY_PAPERS_ANSWER


def _beyond_one_gp(problem: Problem) -> list[str]:
    """The features of a problem that one GP of its objective cannot serve."""
    is_sampled = any(part.sample_size for part in parts_of(problem.environment))
    criteria = {
        "an rb.Limit": problem.criteria[1:],
        "objectives=": problem.objectives,
        "sampled=": is_sampled,
    }
    return [*(name for name, given in criteria.items() if given), *design_of(problem).features]
