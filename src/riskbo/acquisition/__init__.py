"""The ways to choose the next (x, w). `RhoKG` and `RhoKGApx` also serve a plain BoTorch loop."""

from riskbo.acquisition.rhokg import RhoKG, RhoKGApx
from riskbo.acquisition.two_time_scale import Nested, two_time_scale

__all__ = ["Nested", "RhoKG", "RhoKGApx", "two_time_scale"]
