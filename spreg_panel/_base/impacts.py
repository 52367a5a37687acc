"""Direct, indirect and total effects of a fit's variables, averaged over its periods."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._errors import EstimationWarning, IdentificationError, check_choice, quoted, warn
from .._inference.covariance import Covariance
from .._inference.equation import largest_root
from .._inference.impacts import Channel, Impacts
from .._panel.chains import Chain
from .._report.estimates import Estimates
from .._typing import Array
from .structure import Moment, Structure

_KINDS = ("direct", "indirect", "total")


class ImpactTable:
    """`periods` labels the results period by period, for a model whose coefficients change."""

    def __init__(
        self,
        structure: Structure,
        terms: str | Sequence[str] | None,
        horizon: str,
        periods: pd.Index | None,
    ) -> None:
        check_choice("horizon", horizon, ("short", "long"))
        self._structure, self._horizon, self._periods = structure, horizon, periods
        self._notes: list[str] = []
        self._variables = self._choose([terms] if isinstance(terms, str) else terms)

    def _weight(self, chain: Chain) -> float:
        return float(chain.over_time[0] if self._horizon == "short" else chain.over_time.sum())

    def _choose(self, terms: Sequence[str] | None) -> dict[str, list[Chain]]:
        chains = self._structure.chains
        acting = {
            name: [c for c in found if self._weight(c)]
            for name, found in chains.by_variable.items()
        }
        reasons = {
            name: f"{name} has no single effect: {why}." for name, why in chains.tangled.items()
        }
        if terms is None and reasons and any(acting.values()):
            warn(f"Left out of the impacts. {' '.join(reasons.values())}", EstimationWarning)
        other = "long" if self._horizon == "short" else "short"
        for name in (name for name, found in acting.items() if not found):
            reasons[name] = f'{name} has no {self._horizon}-run effect: see horizon="{other}".'
        acting = {name: found for name, found in acting.items() if found}
        if terms is None:
            self._notes += reasons.values()
            if not acting:
                cause = " ".join(reasons.values()) or "The model has no regressor to change."
                raise IdentificationError(
                    f"There are no impacts. {cause} To see the effect of a particular change, "
                    "compare two calls of predict()."
                )
            return acting
        for term in terms or [""]:
            if term not in acting:
                known = f"{term!r} is not among the variables, which are {quoted(acting, 12)}."
                raise ValueError(reasons.get(term, known))
        return {term: acting[term] for term in terms}

    def _channels(self, chains: list[Chain], moment: Moment) -> list[Channel]:
        return [
            Channel(
                c.column, self._weight(c), c.matrix(moment.matrices, moment.present), c.networks
            )
            for c in chains
        ]

    def _spells(self) -> Iterator[tuple[int, Array, Impacts, list[list[Channel]]]]:
        """For each distinct equation: its place in the table, and each entity's periods in it."""
        structure = self._structure
        pairs = list(structure.in_sample.values())
        for moment, equation in {id(pair): pair for pair in pairs}.values():
            feedback = []
            if self._horizon == "long":
                dynamics = structure.dynamics(moment, equation, "A long run")
                if (root := largest_root(equation.lag, dynamics)) >= 1:
                    raise IdentificationError(
                        f"There is no long run: the fitted dynamics are not stable (their largest "
                        f"root is {root:.3f}). Use the short run, or difference the data."
                    )
                feedback = self._channels(structure.chains.own, moment)
            spell = sum(pair[0] is moment for pair in pairs) * moment.present
            variables = [self._channels(chains, moment) for chains in self._variables.values()]
            place = 0 if self._periods is None else moment.period
            yield place, spell, Impacts(equation, moment.present, feedback), variables

    @property
    def _suffixes(self) -> list[str]:
        return [""] if self._periods is None else [f"[{period}]" for period in self._periods]

    def averages(self, covariance: Covariance, notes: list[str]) -> Estimates:
        panel, size = self._structure.panel, len(self._structure.params)
        sums = np.zeros((2, len(self._variables), len(self._suffixes), 1 + size))
        counts = np.zeros((len(self._suffixes), 1))
        for place, spell, impacts, variables in self._spells():
            counts[place] += spell.sum()
            for j, channels in enumerate(variables):
                sums[:, j, place] += spell.max() * np.column_stack(impacts.sums(channels))
        direct, total = sums / counts
        # Without spillovers the two differ by rounding alone.
        indirect = np.where(np.abs(total - direct) > 1e-13 * np.abs(total), total - direct, 0.0)
        rows = np.concatenate([direct, indirect, total]).reshape(-1, 1 + size)
        names = [
            f"{k}[{name}]{s}" for k in _KINDS for name in self._variables for s in self._suffixes
        ]
        has_lags = panel.lost or self._horizon == "long"
        facts = {
            "Dep. Variable": panel.y_name,
            "No. Entities": str(len(panel.entities)),
            "Horizon": f"{self._horizon} run" if has_lags else "static",
            "Standard Errors": "delta method",
        }
        if any(not network.is_fixed for network in panel.networks.values()):
            notes = [*notes, "Averages over the periods, each under its own weights."]
        return Estimates(
            pd.Series(rows[:, 0], names),
            covariance.of(rows[:, 1:]).dense(),
            int((~np.isnan(panel.y)).sum()),
            "Average impacts",
            facts,
            notes + self._notes,
        )

    def by_entity(self) -> pd.DataFrame:
        entities = self._structure.panel.entities
        sums = np.zeros((len(entities), len(self._variables), len(self._suffixes), 3))
        counts = np.zeros((len(entities), 1, len(self._suffixes), 1))
        for place, spell, impacts, variables in self._spells():
            counts[:, 0, place, 0] += spell
            sums[:, :, place] += spell[:, None, None] * impacts.by_entity(variables)
        names = [name + suffix for name in self._variables for suffix in self._suffixes]
        index = pd.MultiIndex.from_product([entities, names], names=[entities.name, "variable"])
        means = sums / np.where(counts > 0, counts, np.nan)
        return pd.DataFrame(means.reshape(-1, 3), index, ["direct", "spill_in", "spill_out"])
