"""Digital twins: our Gaussian mixture, and adapters for the user's sampler or simulator output."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from cppcoad.errors import InputError, require_choice
from cppcoad.rows.contexts import ContextSpec
from cppcoad.rows.features import Rows
from cppcoad.rows.tables import as_frame
from cppcoad.scoring.protocols import Twin

_MOST_COMPONENTS = 8
_MOST_ROWS = 5000
_ROWS_PER_COMPONENT = 20


@dataclass(frozen=True)
class MixtureTwin:
    """A diagonal Gaussian mixture of the numbers; by default BIC picks how many components it has.

    A draw takes its categories and booleans from a real row of its component, so they are legal and
    go together as they really do.
    """

    components: int | None = None

    def draw(self, nominal: Rows, context: str | None, count: int, rng: np.random.Generator) -> Rows:
        nominal = nominal.take(rng.permutation(len(nominal))[:_MOST_ROWS])
        varying = (np.ptp(nominal.numbers, axis=0) > 0) & ~nominal.features.is_boolean
        donors = rng.integers(len(nominal), size=count)
        drawn = nominal.take(donors)
        if not varying.any():
            return drawn
        values = nominal.numbers[:, varying]
        mean, spread = values.mean(axis=0), np.maximum(values.std(axis=0), np.finfo(float).tiny)
        standard = (values - mean) / spread
        mixture = self.fit_mixture(standard, int(rng.integers(2**31)))
        # GaussianMixture.sample would sort its rows by component and repeat them on every call.
        component = mixture.predict(standard)[donors]
        noise = rng.standard_normal((count, values.shape[1])) * np.sqrt(mixture.covariances_[component])
        drawn.numbers[:, varying] = mean + spread * (mixture.means_[component] + noise)
        return drawn

    def fit_mixture(self, values: np.ndarray, seed: int) -> GaussianMixture:
        if self.components:
            return _mixture(values, min(self.components, len(values)), seed)
        best = _mixture(values, 1, seed)
        least = best.bic(values)
        for components in range(2, min(_MOST_COMPONENTS, len(values) // _ROWS_PER_COMPONENT) + 1):
            rival = _mixture(values, components, seed)
            if (criterion := rival.bic(values)) >= least:
                break
            best, least = rival, criterion
        return best


def _mixture(values: np.ndarray, components: int, seed: int) -> GaussianMixture:
    with warnings.catch_warnings():
        # An unconverged twin is merely less faithful, and its trust is measured afterwards.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return GaussianMixture(components, covariance_type="diag", random_state=seed).fit(values)


@dataclass(frozen=True)
class DensityTwin:
    """A scikit-learn density with `sample`, fitted on the numbers; the rest comes from real rows."""

    estimator: Any

    def draw(self, nominal: Rows, context: str | None, count: int, rng: np.random.Generator) -> Rows:
        seed = int(rng.integers(2**31))
        continuous = ~nominal.features.is_boolean
        density = clone(self.estimator)
        if "random_state" in density.get_params():
            sample = density.set_params(random_state=seed).fit(nominal.numbers[:, continuous]).sample(count)
        else:
            sample = density.fit(nominal.numbers[:, continuous]).sample(count, random_state=seed)
        drawn = nominal.take(rng.integers(len(nominal), size=count))
        numbers = drawn.numbers.copy()
        numbers[:, continuous] = sample[0] if isinstance(sample, tuple) else sample
        return replace(drawn, numbers=numbers)


@dataclass(frozen=True)
class SamplerTwin:
    """A function `(context, count, rng)` that returns a DataFrame."""

    sampler: Callable[..., pd.DataFrame]

    def draw(self, nominal: Rows, context: str | None, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.sampler(context, count, rng)


@dataclass(frozen=True)
class TableTwin:
    """Rows that a simulator wrote. A context that it did not simulate draws from all of them."""

    table: pd.DataFrame
    context_spec: ContextSpec

    def draw(self, nominal: Rows, context: str | None, count: int, rng: np.random.Generator) -> pd.DataFrame:
        everything = np.arange(len(self.table))
        spec = self.context_spec
        groups = spec.assign(self.table).groups() if context and spec.column in self.table else {}
        positions = groups.get((context or "").casefold(), everything)
        return self.table.iloc[rng.choice(positions, count, replace=len(positions) < count)]


def as_twin(twin: Any, context_spec: ContextSpec) -> Twin:
    """`gmm`, a DataFrame of simulated rows, a density estimator, a sampler or a `Twin`, as a `Twin`."""
    if isinstance(twin, str):
        require_choice("twin", twin, ["gmm"])
        return MixtureTwin()
    if isinstance(twin, type):
        raise InputError(f"The twin must be an object, not a class. Write {twin.__name__}().")
    if isinstance(twin, pd.DataFrame | np.ndarray):
        if not len(table := as_frame(twin)):
            raise InputError("The twin's table is empty. Give simulated rows, or use 'gmm'.")
        return TableTwin(table, context_spec)
    if isinstance(twin, Twin):
        return twin
    if hasattr(twin, "fit") and hasattr(twin, "sample"):
        return DensityTwin(twin)
    if callable(twin):
        return SamplerTwin(twin)
    raise InputError(f"A {type(twin).__name__} is no twin. Give 'gmm', a sampler or a table of simulated rows.")
