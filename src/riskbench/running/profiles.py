"""How much each experiment runs: the paper's budgets, and the profiles that scale them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from riskbo import Settings

BASELINES = ("ei", "kg", "ucb", "mes", "random")
SETTINGS_USED = (
    "num_fantasies",
    "raw_points",
    "restarts",
    "steps",
    "inner_raw_points",
    "inner_restarts",
)  # by those
KG_FANTASIES = 64  # BoTorch's default, which the paper's baseline keeps


class Budget(NamedTuple):
    """Evaluations of F. The last three come after the initial design."""

    initial: int
    step: int  # what one observation of a baseline costs
    baselines: int
    rhokg_apx: int
    rhokg: int


BUDGETS = {
    "branin-williams-var": Budget(72, 12, 240, 120, 60),
    "branin-williams-cvar": Budget(72, 12, 240, 120, 60),
    "f6": Budget(80, 8, 200, 100, 50),
    "portfolio": Budget(80, 10, 200, 80, 40),
    "covid": Budget(60, 10, 200, 80, 40),
    # Our own problems follow the paper's rule for the initial design, and then get 30 evaluations.
    "kink": Budget(72, 12, 60, 30, 15),
    "narrow-basin": Budget(54, 9, 63, 30, 15),
    "heavy-tails": Budget(60, 10, 60, 30, 15),
    "no-noise": Budget(80, 10, 60, 30, 15),
    "nine-inputs": Budget(140, 10, 60, 30, 15),
}
# On these the best baseline is matched late. At the paper profile rhoKG and rhoKG-apx both run to half the
# baselines' budget there, which is as far as the paper's claim reaches.
EXTENDED = ("f6", "portfolio")


@dataclass(frozen=True)
class Profile:
    """
    Attributes:
        seeds, cheap_seeds: in Figure 2, for the methods that look ahead, and for those that do not.
        extra_seeds: for everything else.
        share: the part of each budget that is run.
        extra_share: the part of rhoKG-apx's total, design included, that our defaults and the later methods get.
        settings: for the paper's methods and the baselines.
        defaults: for our defaults and the later methods.
        caveat: what every figure says of itself.
    """

    name: str
    seeds: int
    cheap_seeds: int
    extra_seeds: int
    share: float
    extra_share: float
    settings: Settings
    defaults: Settings
    caveat: str


_LIGHT = replace(
    Settings.paper(),
    num_fantasies=6,
    num_samples=16,
    raw_points=32,
    restarts=1,
    steps=4,
    inner_raw_points=15,
    inner_restarts=1,
)
_TINY = {"num_fantasies": 2, "num_samples": 4, "num_environment": 8, "raw_points": 4, "steps": 1}
PROFILES = {
    "smoke": Profile(
        "smoke", 1, 1, 1, 0.02, 0.08, replace(_LIGHT, **_TINY), replace(Settings(), **_TINY),  # type: ignore[arg-type]
        "Smoke profile: a test of the code, not a result",
    ),
    "quick": Profile(
        "quick", 2, 2, 1, 1 / 3, 0.25, _LIGHT, Settings(),
        "Quick profile: fewer seeds, shorter runs and a lighter search",
    ),
    "paper": Profile("paper", 30, 30, 10, 1.0, 1.0, Settings.paper(), Settings(), ""),
}  # fmt: skip


def profile_named(name: str) -> Profile:
    if name not in PROFILES:
        raise ValueError(f"profile must be one of {', '.join(PROFILES)}, not {name!r}.")
    return PROFILES[name]
