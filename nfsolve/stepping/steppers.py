"""The registry of steppers."""

from dataclasses import dataclass

from nfsolve.arrays import Array
from nfsolve.stepping import stochastic
from nfsolve.stepping.adaptive import Adaptive
from nfsolve.stepping.base import Control, Ode, Stepper, Stepping
from nfsolve.stepping.exponential import Exponential
from nfsolve.stepping.fixed import FixedStep
from nfsolve.stepping.implicit import BackwardDifferences


@dataclass(frozen=True, kw_only=True)
class WithNoise(FixedStep):
    """A Runge-Kutta method that also has a form for stochastic equations.

    Attributes:
        method: One step of that form.
        strong: Its strong orders, for additive and for multiplicative noise. 0 means that it does not apply.
        weak: Its weak orders, likewise.
    """

    method: stochastic.Method
    strong: tuple[float, float]
    weak: tuple[float, float]

    def start(self, rhs: Ode, t: float, y: Array, end: float, control: Control) -> Stepping:
        if rhs.noise:
            return stochastic.StochasticStepping(self.method, rhs.noise, rhs, t, y, end, control.value)
        return super().start(rhs, t, y, end, control)


STEPPERS: dict[str, Stepper] = {
    "rk45": Adaptive("RK45", order=5, stages=6, stability=3.3),
    "dop853": Adaptive("DOP853", order=8, stages=12, stability=6.39),
    "euler": WithNoise(order=1, a=(), b=(1,), method=stochastic.euler, strong=(1, 0.5), weak=(1, 1)),
    "heun": WithNoise(
        order=2, a=((1,),), b=(1 / 2, 1 / 2), method=stochastic.heun, strong=(1, 1), weak=(2, 1)
    ),
    "rk4": FixedStep(
        order=4, a=((1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6), stability=2.785
    ),
    "milstein": WithNoise(order=1, a=(), b=(1,), method=stochastic.milstein, strong=(1, 1), weak=(1, 1)),
    "sra1": WithNoise(
        order=2, a=((3 / 4,),), b=(1 / 3, 2 / 3), method=stochastic.sra1, strong=(1.5, 0), weak=(2, 0)
    ),
    "etdrk4": Exponential(),
    "bdf": BackwardDifferences(),
}
