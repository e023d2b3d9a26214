"""The algorithms of *Bayesian Optimization of Risk Measures* (Cakmak, Astudillo, Frazier and Zhou, 2020).

    section 3    VaR and CVaR                          risk.py
    section 4    the GP on F(x, w)                     fit.py, evidence.py, posterior.py
                 the posterior of the risk             risk_posterior.py, which also defines the symbols
    section 5    the recommendation                    recommendation.py
                 fantasies, rhoKG and rhoKG-apx        fantasy.py, acquisition.py
                 two time scales                       time_scales.py
    section 6    the search for the next evaluation    proposal.py

We are not the paper's authors. torch loads with the first name that needs it. The docstrings' examples share this:

    >>> import torch
    >>> import rhokg
    >>> w = torch.linspace(0, 1, 5).double()[:, None]
    >>> inputs = torch.cartesian_prod(w[:, 0], w[:, 0])
    >>> losses = (inputs[:, 0] - inputs[:, 1]) ** 2
    >>> model = rhokg.fit_gp(inputs, losses)
"""

from typing import TYPE_CHECKING

from rhokg.numerics.lazy import lazy_names

if TYPE_CHECKING:
    from rhokg.acquisition import RhoKG, RhoKGApx
    from rhokg.fit import fit_gp
    from rhokg.posterior import Posterior
    from rhokg.recommendation import recommend
    from rhokg.risk import CVaR, RiskMeasure, VaR
    from rhokg.risk_posterior import RiskPosterior
    from rhokg.time_scales import Nested, two_time_scale

__getattr__, __dir__, __all__ = lazy_names(__name__)
