"""Fixed-step methods for dy = f dt + G dW, where G acts point by point. Each solves the equation's own calculus.

Stratonovich's equation is Itô's with the extra drift G G' q / 2, where q is the noise's variance at the point.
Where G jumps or its slope is unbounded, no method uses G'. Each then takes G at the start of the step, as Itô does.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from nfsolve.arrays import Array
from nfsolve.stepping.base import Noise, Ode, require_bounded
from nfsolve.stepping.brownian import Normals, path_from
from nfsolve.stepping.fixed import FixedStepping

_REMEDY = "Use a smaller dt; if that fails too, the noise or the equation leaves no solution that long."


class StochasticStepping(FixedStepping):
    """An integration along fixed Brownian paths. A time inside a step is reached by a shorter step along them."""

    def __init__(
        self, method: "Method", noise: Noise, rhs: Ode, t: float, y: Array, end: float, dt: float
    ) -> None:
        super().__init__(rhs, t, y, end, dt)
        self.method = method
        self.noise = noise
        self.paths = [
            path_from(Normals(noise.seed, field, noise.samples, terms), t, end, dt)
            for field, terms in noise.terms.items()
        ]

    def advance(self, h: float) -> Array:
        y = self.method(self, self.t_old, self.y_old.reshape(self.noise.shape), h).ravel()
        require_bounded(y, self.t_old + h, _REMEDY)
        return y

    @property
    def drift(self) -> Array:
        """f at the start of the step."""
        return self.slope.reshape(self.noise.shape)

    def drift_at(self, t: float, y: Array) -> Array:
        return self.rhs(t, y.ravel(), np.empty(y.size)).reshape(y.shape)

    def increment(self, h: float) -> Array:
        """The increment of W at the nodes, over a time h from the start of the step."""
        start = self.t_old - self.t0
        return self.noise.at_nodes([path.increment(start, start + h) for path in self.paths])

    def with_mean(self, h: float) -> tuple[Array, ...]:
        """That increment, and the mean over that time of W less its first value."""
        start = self.t_old - self.t0
        return tuple(
            map(
                self.noise.at_nodes,
                zip(*(path.with_mean(start, start + h) for path in self.paths), strict=True),
            )
        )

    def correction(self, t: float, y: Array, amplitude: Array) -> Array:
        """G G' / 2."""
        return amplitude * self.noise.slope(t, y) / 2


#: From the stepping, the time, the state and the step size, to the next state.
Method: TypeAlias = Callable[[StochasticStepping, float, Array, float], Array]


def _moved(y: Array, h: float, drift: Array, kick: Array) -> Array:
    found = h * drift
    found += y
    found += kick
    return found


def euler(step: StochasticStepping, t: float, y: Array, h: float) -> Array:
    """The Euler-Maruyama method."""
    noise = step.noise
    amplitude = noise.amplitude(t, y)
    found = _moved(y, h, step.drift, amplitude * step.increment(h))
    if noise.stratonovich and not noise.additive:
        found += h * noise.variance * step.correction(t, y, amplitude)
    return found


def milstein(step: StochasticStepping, t: float, y: Array, h: float) -> Array:
    noise = step.noise
    amplitude = noise.amplitude(t, y)
    increment = step.increment(h)
    found = _moved(y, h, step.drift, amplitude * increment)
    if not (noise.additive or noise.rough):
        square = increment**2
        if not noise.stratonovich:
            square -= h * noise.variance
        found += square * step.correction(t, y, amplitude)
    return found


def heun(step: StochasticStepping, t: float, y: Array, h: float) -> Array:
    """The trapezium rule on Euler's guess, which by itself solves Stratonovich's equation."""
    noise = step.noise
    increment = step.increment(h)
    if noise.rough:
        kick = noise.amplitude(t, y) * increment
        return _moved(y, h / 2, step.drift + step.drift_at(t + h, _moved(y, h, step.drift, kick)), kick)

    def euler_step(t: float, state: Array, drift: Array) -> Array:
        amplitude = noise.amplitude(t, state)
        if not (noise.stratonovich or noise.additive):
            drift = drift - noise.variance * step.correction(t, state, amplitude)
        return _moved(state, h, drift, amplitude * increment)

    guess = euler_step(t, y, step.drift)
    found = euler_step(t + h, guess, step.drift_at(t + h, guess))
    found += y
    found *= 0.5
    return found


def sra1(step: StochasticStepping, t: float, y: Array, h: float) -> Array:
    """Rößler's (2010), for additive noise."""
    increment, mean = step.with_mean(h)
    before = step.noise.amplitude(t, y)
    after = step.noise.amplitude(t + h, y)
    stage = _moved(y, 0.75 * h, step.drift, 1.5 * after * mean)
    drift = step.drift + 2 * step.drift_at(t + 0.75 * h, stage)
    return _moved(y, h / 3, drift, after * (increment - mean) + before * mean)
