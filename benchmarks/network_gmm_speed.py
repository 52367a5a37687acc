"""NetworkGMM against linearmodels' PanelOLS, from a DataFrame to default standard errors.

Usage: python -m benchmarks.network_gmm_speed. There are five periods; the network is either the
same in all, or another in each.
"""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

import spreg_panel as sp

from .measure import compare, machine, measure


def specify(sample: sp.simulate.Sample, changing: bool) -> sp.NetworkGMM:
    w = sample.w if changing else sample.w._matrices[0]
    return sp.NetworkGMM.from_formula(sample.formula, sample.data, w)


def ours(sample: sp.simulate.Sample, changing: bool) -> Callable[[], np.ndarray]:
    return lambda: specify(sample, changing).fit().bse.to_numpy()


def panel_ols(sample: sp.simulate.Sample) -> Callable[[], np.ndarray]:
    from linearmodels import PanelOLS

    def call() -> np.ndarray:
        return PanelOLS.from_formula("y ~ z + EntityEffects", sample.data).fit().std_errors.values

    return call


def iteration(sample: sp.simulate.Sample) -> Callable[[], float]:
    """Seconds for the moments and their derivative."""
    from spreg_panel._models.network_gmm.moments import Moments

    model = specify(sample, True)
    moments = Moments(model._problem, model._problem.conditions, np.ones(len(model._problem.y)))
    step = partial(moments.evaluate, np.full(3, 0.3), np.ones(5))
    return lambda: min(timeit.repeat(step, number=100)) / 100


def main() -> None:
    print(machine())
    small, large = (sp.simulate.network(n, 5, seed=0) for n in (10_000, 100_000))
    peer = measure(partial(panel_ols, large), 5)
    for changing in (False, True):
        less, own = (measure(partial(ours, sample, changing), 5) for sample in (small, large))
        print(
            f"{'changing' if changing else 'constant'} network: {compare(own, peer)}; "
            f"{own.seconds / peer.seconds:.1f} times the peer's time, and "
            f"{own.seconds / less.seconds:.1f} times ours at 10,000"
        )
    steps = [1e3 * measure(partial(iteration, sample)).value for sample in (small, large)]
    print(f"An iteration: {steps[0]:.2f} ms at 10,000 and {steps[1]:.2f} ms at 100,000")


if __name__ == "__main__":
    main()
