"""`riskbo.experiments.drawing.facts`."""

from riskbench.drawing import facts
from riskbench.drawing.report import FIELD
from riskbench.paths import CHECKOUT
from riskbo._compat.bench.field_scores import Scores


class Facts(facts.Facts):
    def __init__(self) -> None:
        super().__init__()
        self.scores = Scores(CHECKOUT / FIELD)
