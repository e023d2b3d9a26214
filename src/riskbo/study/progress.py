"""Showing how far a study is: a bar, and a line for each evaluation in the logger "riskbo"."""

import logging

from tqdm import tqdm

from riskbo.problem.definition import Problem
from riskbo.problem.trial import Trial
from riskbo.study.budget import Usage
from riskbo.utils.wording import in_brief, shown

LOGGER = logging.getLogger("riskbo")
LAYOUT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


class Bar(tqdm):
    monitor_interval = 0  # no background thread

    def __init__(self, usage: Usage, *, disable: bool) -> None:
        super().__init__(
            total=1,
            initial=usage.share,
            bar_format=LAYOUT,
            mininterval=1,
            miniters=0,
            smoothing=0,
            disable=disable,
        )

    def show(self, usage: Usage) -> None:
        self.desc = f"{min(usage.used, usage.total):.4g}/{usage.total:.4g} {usage.unit}"
        self.update(usage.share - self.n)


def log_trial(problem: Problem, number: int, trial: Trial) -> None:
    name = problem.criteria[0].output
    if trial.value is None:
        outcome = f"failed: {' '.join(trial.reason.split())}"
    else:
        outcome = f"gave {name} = {shown(trial.value)} {problem.unit(name)}".rstrip()
    LOGGER.info("evaluation %d at %s %s", number, in_brief(trial.point), outcome)
