"""Weighted least squares on a linearised grid, with each cause as a pseudo-measurement of zero.

There are far fewer readings than causes, so the equations are solved in the readings' space.
"""

import numpy as np

from scheduler.domain.arrays import Floats, Mask

_FREED = 25  # times the square of the size that a cause is found to have: so wide that it no longer pulls


class Fit:
    def __init__(self, effects: Floats, residuals: Floats, errors: Floats, used: Mask) -> None:
        """`effects` is rows × causes, and `residuals` are the readings less their values with no cause at work."""
        self.errors, self.used = errors, used.copy()
        self._effects, self._residuals = effects / errors[:, None], np.where(used, residuals, 0) / errors
        self._covariance = self._effects @ self._effects.T + np.eye(len(errors))
        self.stretch = np.ones(effects.shape[1])
        """Per cause, the factor on its standard size."""
        self._solve()

    def drop(self, row: int) -> None:
        self.used[row] = False
        self._solve()

    def free(self, cause: int) -> None:
        """Let one cause be as large as the readings say."""
        effect, variance = self._effects[:, cause], _FREED * max(self.cause_scores[cause], 4) / self.seen[cause]
        self._covariance += variance * np.outer(effect, effect)
        self.stretch[cause] = np.sqrt(self.stretch[cause] ** 2 + variance)
        self._solve()

    def causes(self) -> Floats:
        return self.stretch**2 * self._pull

    def implied(self, causes: slice) -> Floats:
        """How much larger each would be, if it were freed."""
        return self._pull[causes] / self.seen[causes]

    def misfit(self) -> float:
        return float(self._residuals @ self._weighted)

    def surprises(self, shift: Floats | float = 0.0) -> Floats:
        """Per row, its normalised residual: how far it is from what all else predicts, were it moved by `shift`."""
        return (self._weighted + self._own * shift / self.errors) / np.sqrt(self._own)

    def offsets(self) -> Floats:
        """The same in each row's own unit."""
        return self._weighted / self._own * self.errors

    def predictions(self, rows: Mask) -> tuple[Floats, Floats]:
        """The residuals to expect in rows that are not used, and their standard errors."""
        across = self._covariance[rows]
        variance = self._covariance.diagonal()[rows] - (across @ self._weights * across).sum(axis=1)
        return across @ self._weighted * self.errors[rows], np.sqrt(np.maximum(variance, 1)) * self.errors[rows]

    def part_along(self, direction: Floats) -> float:
        """The multiple of `direction` that explains the residuals best."""
        scaled = direction / self.errors
        return float(scaled @ self._weighted / max(float(scaled @ self._weights @ scaled), 1e-12))

    def unseen(self, causes: Floats, noise: Floats) -> Floats:
        """Causes × samples: what this fit would miss of these causes, with this noise in standard errors."""
        pull = self._effects.T @ (self._weights @ (self._effects @ causes + noise))
        return causes - self.stretch[:, None] ** 2 * pull

    def _solve(self) -> None:
        block = np.ix_(self.used, self.used)
        self._weights = np.zeros_like(self._covariance)
        self._weights[block] = np.linalg.inv(self._covariance[block])
        self._own = np.maximum(self._weights.diagonal(), 1e-18)
        self._weighted = self._weights @ self._residuals
        self._pull = self._weighted @ self._effects
        self.seen: Floats = np.maximum((self._weights @ self._effects * self._effects).sum(axis=0), 1e-12)
        """Per cause, the part of its variance that the readings take away."""
        self.cause_scores: Floats = self._pull**2 / self.seen
        """Per cause, how much of the misfit it would explain alone."""
