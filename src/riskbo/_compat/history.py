"""`riskbo.study.history`."""

from riskbo.evaluation.designs import evaluation
from riskbo.evaluation.history import to_frame
from riskbo.evaluation.reading import read_evaluations
from riskbo.evaluation.record import Evaluation
from riskbo.models.columns import outputs_of
from riskbo.models.outputs import models_of

__all__ = ["Evaluation", "evaluation", "models_of", "outputs_of", "read_evaluations", "to_frame"]
