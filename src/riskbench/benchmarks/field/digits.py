"""A classifier for its worst groups, by scikit-learn. A scenario is only a label, and errors move in steps."""

from functools import cache, lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits
from sklearn.svm import SVC

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

TRAINED = 400


@cache
def _data() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The images, their digits, and their groups. Every other test image is a speckled scan."""
    digits = load_digits()
    rng = np.random.default_rng(0)
    order = rng.permutation(len(digits.target))
    images = digits.images[order] / 16
    targets = digits.target[order]
    speckled = (np.arange(len(targets)) % 2 == 1) & (np.arange(len(targets)) >= TRAINED)
    images[speckled] += rng.normal(0, 0.25, images[speckled].shape)
    return images, targets, targets + 10 * speckled


@lru_cache(4)
def _mistakes(penalty: float, gamma: float, blur: float, contrast: float) -> np.ndarray:
    images, targets, _ = _data()
    features = gaussian_filter(images.clip(0, 1) ** contrast, (0, blur, blur)).reshape(len(images), -1)
    model = SVC(C=penalty, gamma=gamma).fit(features[:TRAINED], targets[:TRAINED])
    return model.predict(features[TRAINED:]) != targets[TRAINED:]


def error_rate(penalty: float, gamma: float, blur: float, contrast: float, group: int) -> float:
    return float(_mistakes(penalty, gamma, blur, contrast)[_data()[2][TRAINED:] == group].mean())


def simulation() -> Simulation:
    decisions = {
        "penalty": rb.Range(0.1, 1000, log=True),
        "gamma": rb.Range(0.003, 3, log=True),
        "blur": (0, 1.5),
        "contrast": rb.Range(0.4, 2.5, log=True),
    }
    problem = rb.Problem(decisions, rb.Scenarios({"group": range(20)}, labels=["group"]), rb.CVaR(0.8))
    return Simulation("Digits (scikit-learn)", problem, error_rate)
