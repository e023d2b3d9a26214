"""The paper's acquisition functions, for a plain BoTorch loop."""

from functools import partial

from riskbo.paper.rhokg import RhoKG, RhoKGApx
from riskbo.paper.two_time_scale import Nested, two_time_scale
from riskbo.support.moved import submodule

__getattr__ = partial(submodule, __name__)
__all__ = ["Nested", "RhoKG", "RhoKGApx", "two_time_scale"]
