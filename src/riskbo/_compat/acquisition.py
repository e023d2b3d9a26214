"""`riskbo.acquisition`, which is now `rhokg`."""

from rhokg.acquisition import RhoKG, RhoKGApx
from rhokg.time_scales import Nested, two_time_scale

__all__ = ["Nested", "RhoKG", "RhoKGApx", "two_time_scale"]
