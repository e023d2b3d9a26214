"""Output warps: asinh((y - offset) / unit), which is linear near the offset and logarithmic far from it."""

import numpy as np

from rhokg.numerics.compiling import compiled
from rhokg.numerics.correlation import expm1
from riskbo.models.features import LOG_RATIO

# Each is three quantiles of the values: the offset, and the two whose distance is the unit.
QUANTILES = {
    "mild": (0.0, 0.0, 0.6),  # these three draw in a long upper tail
    "strong": (0.0, 0.0, 0.15),
    "steep": (0.0, 0.0, 0.03),
    "both tails": (0.5, 0.25, 0.75),
    "lower tail": (1.0, 0.4, 1.0),  # a well in a plain, such as a yield that is nearly nil in most places
}
LOG_UNIT = 0.01  # of the least value: asinh is then the logarithm, to 0.003%
DIGITS = 10  # rounding gives the very same fit whatever the units of the values
LARGEST = 40.0  # of a warped value, which keeps its sinh finite


def candidates(values: np.ndarray) -> list[str]:
    """The warps that suit these values. Ties would make one of no width."""
    one_sign = (values > 0).all() or (values < 0).all()
    wide = one_sign and np.abs(values).max() > LOG_RATIO * np.abs(values).min()
    usable = [name for name, levels in QUANTILES.items() if np.ptp(np.quantile(values, levels[1:])) > 0]
    return ["none", *(["log"] if wide else []), *usable]


class Warp:
    """value = offset + unit * g(shift + scale * target), where g is sinh if `bent`. The targets are standardised."""

    def __init__(self, name: str, values: np.ndarray) -> None:
        self.name = name
        self.bent = name != "none"
        self.offset, low, high = np.quantile(values, QUANTILES.get(name, (0.5, 0, 1)))
        if name == "log":
            self.offset = 0.0
            low = 0.0
            high = LOG_UNIT * np.abs(values).min()
        self.unit = (high - low) or abs(self.offset) or 1.0
        self.shift = 0.0
        self.scale = 1.0
        warped = self.targets(values)
        self.shift = warped.mean()
        self.scale = warped.std() or (0.01 if len(values) > 1 else 1.0)

    def targets(self, values: np.ndarray) -> np.ndarray:
        scaled = (values - self.offset) / self.unit
        return ((np.arcsinh(scaled) if self.bent else scaled).round(DIGITS) - self.shift) / self.scale

    def slopes(self, targets: np.ndarray) -> np.ndarray:
        """Of the target in the value, times `unit`."""
        warped = (self.shift + self.scale * targets).clip(-LARGEST, LARGEST)
        return 1 / self.scale / (np.cosh(warped) if self.bent else np.ones_like(warped))

    def values(self, targets: np.ndarray, nugget: np.ndarray | float = 0.0) -> np.ndarray:
        """The mean value, over noise of variance `nugget` in the target: E sinh(t + e) = sinh(t) exp(Var e / 2)."""
        if not self.bent:
            return (self.offset + self.unit * self.shift) + (self.unit * self.scale) * targets
        growth = np.exp(np.minimum(self.scale**2 * nugget / 2, 1))  # a vague nugget must not blow the mean up
        values = _sinh(targets.ravel(), self.shift, self.scale).reshape(targets.shape)
        values *= self.unit * growth
        values += self.offset
        return values


@compiled(fastmath={"contract", "nnan", "nsz", "arcp"}, error_model="numpy")
def _sinh(targets: np.ndarray, shift: float, scale: float) -> np.ndarray:
    """sinh(shift + scale * targets), several times faster than NumPy's."""
    values = np.empty(len(targets))
    for i in range(len(targets)):
        warped = shift + scale * targets[i]
        grown = expm1(abs(warped))
        values[i] = np.copysign(grown + grown / (grown + 1), warped) / 2
    return values
