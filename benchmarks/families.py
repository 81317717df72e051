"""The scenario sets that the benchmarks solve: independent draws, in row-major arrays."""

import numpy as np

import mqh_opt as mqh

FAMILIES = ("random", "call spreads", "P&L", "all tied", "two factors", "noisy ladder")
VARIANTS = ("plain", "weighted", "sorted")


def scenarios(family, size, width, variant="plain", seed=0):
    """Return a ScenarioProblem. "all tied" is P&L with the drift equal to the rate."""
    rng = np.random.default_rng(seed)
    shock = rng.standard_normal(size)
    if variant == "sorted":
        shock.sort()
    drift = 0.0 if family == "all tied" else 0.1
    call = np.maximum(100 * np.exp(drift - 0.02 + 0.2 * shock) - 100, 0)[:, None]
    deflator = np.exp(-drift / 0.2 * shock - (drift / 0.2) ** 2 / 2)
    if family == "random":
        levels = rng.exponential(size=(size, width))
        if variant == "sorted":
            levels[:, 1].sort()
        np.cumsum(levels, axis=1, out=levels)
    elif family == "call spreads":
        levels = np.minimum(call, np.append(np.linspace(10, 30, width - 1), np.inf))
    elif family == "two factors":  # The steps' exposure turns from one factor to the other.
        angles = np.linspace(0, np.pi, width)
        levels = rng.normal(0, 0.5, (size, 2)) @ [np.cos(angles), np.sin(angles)]
        np.cumsum(np.exp(levels, out=levels), axis=1, out=levels)
    elif family == "noisy ladder":  # Each threshold moves by up to a step, independently.
        levels = rng.random((size, width))
        levels += np.arange(width)
        levels *= 100 / width
        levels += call
    else:
        levels = call + np.linspace(0, 100, width)
    # Every constraint binds: under these even the call spreads are met where they differ.
    probabilities = np.linspace(1, 0.75 if family == "call spreads" else 0.2, width)
    if family == "call spreads" and width == 3:
        probabilities = [1, 0.8, 0.2]  # The paper's.
    weights = rng.lognormal(size=size) if variant == "weighted" else None
    return mqh.ScenarioProblem(levels, probabilities, deflator, weights)
