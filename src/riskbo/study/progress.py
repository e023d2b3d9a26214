"""A line for each evaluation, for whoever listens to the logger "riskbo"."""

import logging

from riskbo.problem.trial import Trial
from riskbo.utils.wording import in_brief, shown

LOGGER = logging.getLogger("riskbo")


def log_trial(number: int, trial: Trial) -> None:
    outcome = (
        f"failed: {' '.join(trial.reason.split())}" if trial.value is None else f"gave {shown(trial.value)}"
    )
    LOGGER.info("evaluation %d at %s %s", number, in_brief(trial.point), outcome)
