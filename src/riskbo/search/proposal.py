"""From a study's options and evaluations to its next point; and which problems those options serve."""

import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from importlib import import_module

import numpy as np

from rhokg.numerics.threads import one_thread
from riskbo.models.columns import outputs_of
from riskbo.models.dataset import Dataset
from riskbo.models.fitting import Fitter
from riskbo.models.outputs import SAME_POINT, OutputModels
from riskbo.problem.calls import keeps_known_limits
from riskbo.problem.definition import Point, Problem
from riskbo.problem.trial import Trial
from riskbo.search.default import largest_gaps
from riskbo.search.initial_design import initial_design, random_points
from riskbo.search.methods import METHODS, Method, random_offers
from riskbo.search.options import DESIGN, PROPOSAL, Options
from riskbo.search.own_method import beyond_one_gp, own_offers
from riskbo.search.state import SearchState, distance_to

SPARES = 256  # random points that are tried if a method offers none that is allowed


def method_of(options: Options) -> Method:
    if callable(options.method):
        return Method(partial(own_offers, options.method))
    is_papers = options.method == "auto" and not options.settings.adaptive_model
    return METHODS["rhokg-apx" if is_papers else options.method]


def check_served(problem: Problem, options: Options) -> None:
    """Refuse, by name, a feature of the problem that the method or the model does not serve."""
    check_ready(options)
    features = beyond_one_gp(problem)
    if features and not method_of(options).is_general:
        raise ValueError(
            f"{_subject(options)} does not serve {features[0]}. Use method='auto', with Settings()."
        )
    if options.model and problem.environment.nominal.any():
        raise ValueError(
            "model= does not serve labels=, which have no place on the unit cube. Leave model= out."
        )
    for feature in {"whole_table=", "fidelity=", "stochastic="}.intersection(features):
        if options.model or not options.settings.adaptive_model:
            raise ValueError(f"{_subject(options)} does not serve {feature}, which needs our own models.")
    if problem.noise_std and problem.stochastic:
        warnings.warn(
            "stochastic=True ignores noise_std, since it learns the spread at each input.", stacklevel=3
        )
    if problem.noise_std and options.model:
        warnings.warn(
            "model= ignores noise_std. Give the noise to the model that the function makes.", stacklevel=3
        )


def check_ready(options: Options) -> None:
    """Refuse to propose without the user's functions, or without torch where it is needed."""
    for function in options.functions:
        function.present()
    if options.model or not options.settings.adaptive_model or method_of(options).needs_torch:
        try:
            import_module("botorch")
        except ImportError as error:
            message = (
                f"{_subject(options)} needs torch and BoTorch ({error}). Install them, or use the defaults."
            )
            raise ModuleNotFoundError(message, name=error.name) from None


def fitter_for(problem: Problem, options: Options) -> Fitter:
    """A user's model is used only while its function is at hand."""
    function = options.model if options.model and options.model.function else None
    return Fitter(problem, options.settings.without, function, is_adaptive=options.settings.adaptive_model)


def models_of(problem: Problem, trials: Sequence[Trial], fitter: Fitter) -> OutputModels:
    trials = [trial for trial in trials if trial.is_used]
    inputs = problem.to_unit([trial.point for trial in trials])
    return OutputModels(Dataset(problem, inputs, outputs_of(problem, trials)), fitter)


@one_thread()
def propose(
    models: OutputModels,
    options: Options,
    trials: Sequence[Trial],
    pending: list[Point],
    step: int,
    given: Point,
    *,
    elsewhere: bool = False,
) -> Point:
    """The next point to evaluate; if `elsewhere`, one far from all others. `step` counts those before it."""
    rng = options.rng(PROPOSAL, step)
    state = SearchState(models, options.settings, rng, asked=pending, given=given, trials=trials)
    problem = state.problem
    if step < options.initial:
        design = initial_design(problem, options.settings, options.initial, options.rng(DESIGN))
        point = _first_allowed([problem.from_unit(design[step])], state)
        if step == 0 and problem.baseline:
            point |= problem.baseline
    elif elsewhere:
        point = _first_allowed(map(problem.from_unit, largest_gaps(state)), state)
    else:
        is_ready = len(state.succeeded) > 1
        offers = method_of(options).offers(state) if is_ready else random_offers(state)
        if not options.settings.choose_w:
            offers = (offer | _random_environment(state) for offer in offers)
        point = _first_allowed(offers, state, warns=is_ready and callable(options.method))
    return {name: (point | given)[name] for name in problem.names if name in given or name in problem.asked}


def _subject(options: Options) -> str:
    if not options.settings.adaptive_model:
        return "Settings.paper()"
    return "model=" if method_of(options).is_general else f"method={options.method!r}"


def _random_environment(state: SearchState) -> Point:
    environment = state.problem.set_environment
    return environment.named(environment.from_unit(environment.sample(1, state.rng, even=False))[0])


def _first_allowed(offers: Iterable[Point], state: SearchState, *, warns: bool = False) -> Point:
    """The first offer that is allowed; failing that, a random point that is; failing that, one that is new."""
    problem = state.problem
    refused = []
    for offer in offers:
        refused.append(problem.to_unit([offer]))
        if state.allowed(refused[-1])[0]:
            return offer
    if warns:
        message = "The method offered only points that are pending, known already, likely to fail or beyond a limit."
        warnings.warn(f"{message} Another is evaluated, if there is one.", RuntimeWarning, stacklevel=2)
    spares = random_points(problem, SPARES, state.rng)
    if (allowed := state.allowed(spares)).any():
        return problem.from_unit(spares[allowed.argmax()])
    points = np.concatenate([*refused, spares, problem.every_point()])
    is_pending = distance_to(points, state.pending) < SAME_POINT
    is_spent = distance_to(points, state.spent) < SAME_POINT
    breaks_limit = ~keeps_known_limits(problem, points[:, : state.dx])
    return problem.from_unit(points[np.lexsort((is_pending, is_spent, breaks_limit))[0]])
