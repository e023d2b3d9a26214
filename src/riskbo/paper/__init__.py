"""The paper, and nothing else: its GP, the posterior of the risk, rhoKG and rhoKG-apx. It rests on torch."""

from functools import partial

from riskbo.support.moved import submodule

__getattr__ = partial(submodule, __name__)
