"""Three real panels, and responses simulated on their regressors and weights."""

from dataclasses import dataclass, replace
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
from linearmodels.datasets import munnell
from scipy import sparse
from scipy.sparse.linalg import splu

from .panels import row_standardized

ERRORS = ("independent", "unequal", "serial")
SPATIAL_LAG, TIME_LAG = 0.4, 0.5


@dataclass(frozen=True)
class RealPanel:
    """`y` is (T, n) and `x` is (T, n, k). `links` is binary."""

    y: np.ndarray
    x: np.ndarray
    links: sparse.csr_array

    @property
    def w(self) -> sparse.csr_array:
        return row_standardized(self.links)

    @property
    def second_neighbours(self) -> sparse.csr_array:
        near = self.links + sparse.eye_array(self.links.shape[0])
        return row_standardized(sparse.csr_array((near @ near > 0) > (near > 0), dtype=float))

    @property
    def regressors(self) -> str:
        return " + ".join(f"x{j + 1}" for j in range(self.x.shape[2]))

    @property
    def slopes(self) -> np.ndarray:
        """Each regressor moves the response within entities as much as the errors do."""
        return 1 / (self.x - self.x.mean(axis=0)).std(axis=(0, 1))

    def last(self, periods: int) -> "RealPanel":
        return replace(self, y=self.y[-periods:], x=self.x[-periods:])

    def connected(self, n: int) -> "RealPanel":
        """The first entities that a walk from the first one reaches."""
        kept = np.sort(sparse.csgraph.breadth_first_order(self.links, 0)[0][:n])
        return RealPanel(self.y[:, kept], self.x[:, kept], self.links[kept][:, kept])

    def frame(self, y: np.ndarray | None = None, **more: np.ndarray) -> pd.DataFrame:
        periods, n = self.y.shape
        columns = {f"x{j + 1}": x for j, x in enumerate(self.x.transpose(2, 0, 1))}
        columns |= {"y": self.y if y is None else y} | more
        index = pd.MultiIndex.from_product([range(n), range(periods)], names=["entity", "time"])
        return pd.DataFrame({name: grid.T.ravel() for name, grid in columns.items()}, index)

    def errors(self, kind: str, rng: np.random.Generator) -> np.ndarray:
        """(T, n), of mean variance one. "unequal" variances are log-normal, and fall with the
        number of neighbours. "serial" errors also follow an AR(1) of 0.7."""
        errors = rng.standard_normal(self.y.shape)
        if kind == "serial":
            for t in range(1, len(errors)):
                errors[t] = 0.7 * errors[t - 1] + np.sqrt(1 - 0.7**2) * errors[t]
        if kind == "independent":
            return errors
        variances = rng.lognormal(0, 0.7, errors.shape[1]) / self.links.sum(axis=1)
        return errors * np.sqrt(variances / variances.mean())

    def response(
        self,
        errors: np.ndarray,
        rng: np.random.Generator,
        time_lag: float = 0.0,
        lag: bool = True,
        has_effects: bool = True,
    ) -> np.ndarray:
        """With random effects, and a spatial lag or else a spatial error."""
        solve = splu(
            sparse.csc_matrix(sparse.eye_array(self.y.shape[1]) - SPATIAL_LAG * self.w)
        ).solve
        means, effects = self.x @ self.slopes, has_effects * rng.standard_normal(self.y.shape[1])
        # Sixty discarded periods at the first one's regressors give a stationary start.
        burn_in = errors[rng.integers(len(errors), size=60 * bool(time_lag))]
        burn_in = burn_in * rng.choice([-1, 1], burn_in.shape)
        y = [0 * effects]
        for mean, shock in zip([*[means[0]] * len(burn_in), *means], [*burn_in, *errors]):
            drift = time_lag * y[-1] + mean
            y.append(solve(drift + effects + shock) if lag else drift + solve(effects + shock))
        return np.array(y[-len(means) :])

    def placebo(self, rng: np.random.Generator) -> np.ndarray:
        """A law that half the entities pass in a random middle period, and that does nothing."""
        periods, n = self.y.shape
        starts = rng.integers(max(periods // 4, 1), 3 * periods // 4 + 1, n)
        return 1.0 * (np.arange(periods)[:, None] >= starts) * (rng.uniform(size=n) < 0.5)


def load(folder: Path | None) -> dict[str, RealPanel]:
    """Munnell's states; and from the folders `cigarettes` and `ncovr` in `folder`, those panels."""
    data = munnell.load()
    logs = {name: np.log(data[name]) for name in ("GSP", "P_CAP", "PC", "EMP")}
    data = data.assign(**logs, STATE=pd.factorize(data.STATE)[0])
    borders = libpysal.io.open(libpysal.examples.get_path("states48.gal")).read().neighbors
    pairs = [(int(focal), int(other)) for focal in borders for other in borders[focal]]
    pairs = pd.DataFrame(pairs, columns=["focal", "neighbor"])
    panels = {"Munnell": _panel(data, pairs, "STATE", "YR", "GSP EMP P_CAP PC UNEMP")}
    for name, place, links, entity, columns in [
        ("cigarettes", "cigarettes", "neighbors.csv", "state", "logc logp logy"),
        ("counties", "ncovr", "neighbors_queen.csv", "fips", "HR RD PS UE"),
    ] * (folder is not None):
        data, pairs = (pd.read_csv(folder / place / file) for file in ("panel.csv", links))
        panels[name] = _panel(data, pairs, entity, "year", columns)
    return panels


def _panel(
    data: pd.DataFrame, pairs: pd.DataFrame, entity: str, time: str, names: str
) -> RealPanel:
    grids = [data.pivot(index=time, columns=entity, values=name) for name in names.split()]
    ids = grids[0].columns
    cells = ids.get_indexer(pairs.focal), ids.get_indexer(pairs.neighbor)
    links = sparse.csr_array((np.ones(len(pairs)), cells), shape=(len(ids),) * 2)
    return RealPanel(grids[0].to_numpy(float), np.dstack(grids[1:]).astype(float), links)
