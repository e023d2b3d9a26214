"""The field problems as the releases grouped them."""

from riskbench.benchmarks.field import COMPOSITE as COMPOSITE
from riskbench.benchmarks.field import NAMES as NAMES

TUNED_ON, SET_ASIDE = NAMES[:6], NAMES[6:]
COMPOSITE_TUNED_ON, COMPOSITE_SET_ASIDE = COMPOSITE[:3], COMPOSITE[3:]
