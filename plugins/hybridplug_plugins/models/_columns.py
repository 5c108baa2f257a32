"""Any surrogate, with the few extras that the search takes from its own Gaussian process."""

from typing import Self

import numpy as np

from hybridplug import PluginError, Surrogate
from hybridplug_plugins._shared import Array


class ColumnFits:
    """One fit for the objective and one for each constraint, with all directions alike."""

    def __init__(self, surrogate: Surrogate, dim: int, rng: np.random.Generator) -> None:
        self._surrogate, self._rng = surrogate, rng
        self.metric = self.inverse = np.eye(dim)

    def fit(
        self, offsets: Array, warps: Array, jacobians: Array, others: Array, steps: int
    ) -> Self:
        # The surrogate sees numbers near 1, however small the region has become.
        self._reach = float(np.sqrt((offsets**2).mean())) or 1.0
        self.warp = int((len(warps) / 2 * np.log(warps.var(axis=0) + 1e-300) - jacobians).argmin())
        self.values = np.column_stack([warps[:, self.warp], others])
        self._predictors = [
            self._surrogate.fit(offsets / self._reach, column.copy(), self._rng)
            for column in self.values.T
        ]
        self._smoothed = self.predict(offsets)[0][:, 0]
        self.noise_std = float(np.sqrt(np.mean((self._smoothed - self.values[:, 0]) ** 2))) + 1e-12
        return self

    def predict(self, offsets: Array) -> tuple[Array, Array]:
        try:
            found = [predict(offsets / self._reach) for predict in self._predictors]
            table = np.array([[np.reshape(part, len(offsets)) for part in one] for one in found])
            means, stds = table.astype(float).transpose(1, 2, 0)
        except (TypeError, ValueError) as error:
            raise PluginError(
                f"{self._surrogate!r}.fit() must return a function that gives a mean and a "
                f"standard deviation for each row: {error}"
            ) from error
        if not np.isfinite(table).all():
            raise PluginError(f"{self._surrogate!r} predicted NaN or infinity.")
        return means, np.maximum(stds, 1e-12)

    def smoothed(self) -> Array:
        return self._smoothed

    def expect(self, offsets: Array) -> None:
        """Pending points teach it nothing. The search keeps new ones away from them anyway."""

    def derivatives(self) -> None:
        return None
