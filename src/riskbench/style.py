"""How the figures look: a method keeps its name, colour and line everywhere."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.lines import Line2D

__all__ = ["COLOURS", "DASHES", "LABELS", "STAR", "handles", "line", "lines"]
_DASH = (4, 1.5)
_DOT = (1, 1.2)
_BOTH = (4, 1.2, 1, 1.2)
_METHODS: dict[str, tuple[str, str, Any]] = {  # colours from Okabe and Ito, and from Tol
    "rhokg": ("ρKG", "#D55E00", ""),
    "rhokg-apx": ("ρKG-apx", "#0072B2", ""),
    "rho-random": ("ρ-random", "#009E73", ""),
    "ei": ("EI", "#E69F00", _DASH),
    "kg": ("KG", "#000000", _DASH),
    "ucb": ("UCB", "#CC79A7", _BOTH),
    "mes": ("MES", "#8C510A", _BOTH),
    "random": ("random", "#777777", _DOT),
    "default": ("riskbo's default", "#000000", ""),
    "ucb-risk": ("V-UCB or CV-UCB", "#AA4499", _DASH),
    "thompson": ("Thompson", "#999933", _BOTH),
    "noisy-ei": ("BoTorch's noisy EI", "#44AA99", _DOT),
    "random-w": ("ρKG-apx with random w", "#44AA99", _DOT),
    "rhokg-nested": ("ρKG, T = 1", "#882255", _DOT),
    "rhokg-apx-nested": ("ρKG-apx, T = 1", "#44AA99", _DASH),
    "rhokg-literal": ("ρKG, literal", "#000000", _DASH),
    "quantile": ("quantile method", "#AA4499", ""),
    "quantile-ranked": ("quantile method, on ranks", "#661100", _DOT),
}
_SPARE = ("#332288", "#117733", "#882255", "#DDAA33", "#44AA99", "#661100")
LABELS, COLOURS, DASHES = ({method: entry[i] for method, entry in _METHODS.items()} for i in range(3))
STAR: dict[str, Any] = {
    "marker": "*",
    "ls": "",
    "color": COLOURS["rhokg"],
    "mec": "white",
    "ms": 15,
    "clip_on": False,
    "zorder": 5,
}
_RC = {
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.hspace": 0.08,
    "figure.dpi": 100,
    "lines.linewidth": 1.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,
}


def use() -> None:
    import seaborn as sns  # which is slow to load, and which a run does not need

    sns.set_theme("paper", "ticks", font_scale=1.1, rc=_RC)
    pd.set_option("display.max_rows", 200, "display.max_colwidth", 80, "display.float_format", _number)


def in_order(methods: Iterable[str]) -> list[str]:
    """Each once: those of others first, and then ours in their usual order."""
    present = dict.fromkeys(methods)
    return [*(name for name in present if name not in LABELS), *(name for name in LABELS if name in present)]


def line(method: str) -> dict[str, Any]:
    """Keywords for matplotlib's `plot`, for one of our methods.

    >>> style.line(method="rhokg")["label"]
    'ρKG'
    """
    return {
        "color": COLOURS[method],
        "linestyle": (0, DASHES[method]) if DASHES[method] else "-",
        "label": LABELS[method],
    }


def lines(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`line` for any methods. Those that are not ours get a marker, and colours that the others leave free.

    >>> list(style.lines(methods=["mine", "ei"]))
    ['mine', 'ei']
    """
    methods = list(methods)
    free = cycle([colour for colour in _SPARE if colour not in map(COLOURS.get, methods)])
    markers = cycle("os^Dv")
    return {
        name: line(name)
        if name in LABELS
        else {"color": next(free), "marker": next(markers), "ms": 4, "markevery": 0.1, "label": name}
        for name in methods
    }


def handles(methods: Iterable[str]) -> list[Line2D]:
    """For a legend of these `methods`.

    >>> len(style.handles(["rhokg", "ei"]))
    2
    """
    return [Line2D([], [], **look) for look in lines(methods).values()]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
