"""A least-squares line through log errors, with the uncertainty of its slope."""

import math
from operator import mul

from scipy.special import stdtrit


class Line:
    """y = intercept - rate * x, through two or more points. Plain floats beat NumPy at these sizes."""

    def __init__(self, x: list[float], y: list[float]) -> None:
        self.points = len(x)
        self.centre, self.level = sum(x) / self.points, sum(y) / self.points
        self.span = x[-1] - x[0]
        self._dx = [value - self.centre for value in x]
        self._xx = sum(map(mul, self._dx, self._dx))
        self.rate = -sum(dx * (value - self.level) for dx, value in zip(self._dx, y, strict=True)) / self._xx
        self.intercept = self.level + self.rate * self.centre
        self.residuals = [value - self.level + self.rate * dx for dx, value in zip(self._dx, y, strict=True)]
        self.squares = sum(map(mul, self.residuals, self.residuals))
        self.scatter = math.sqrt(self.squares / max(self.points - 2, 1))
        self.fall = self.rate * self.span

    def at(self, x: float) -> float:
        """The line's height at x."""
        return self.intercept - self.rate * x

    def margin(self, confidence: float = 0.95) -> float:
        """Half the width of Student's interval for the rate."""
        if self.points < 3:
            return math.inf
        return float(stdtrit(self.points - 2, (1 + confidence) / 2)) * self.scatter / math.sqrt(self._xx)

    def drift(self) -> tuple[float, float]:
        """The change of the local rate per unit x, from a parabola, and its standard error."""
        mean = self._xx / self.points
        skew = sum(dx**3 for dx in self._dx) / self._xx
        shape = [dx * dx - skew * dx - mean for dx in self._dx]
        norm = sum(map(mul, shape, shape)) + 1e-300
        bend = sum(map(mul, shape, self.residuals)) / norm
        left = max(self.squares - bend * bend * norm, 0.0)
        return -2 * bend, 2 * math.sqrt(left / max(self.points - 3, 1) / norm)
