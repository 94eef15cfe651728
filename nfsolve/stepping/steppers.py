"""The registry of steppers."""

from nfsolve.stepping.adaptive import Adaptive
from nfsolve.stepping.base import Stepper
from nfsolve.stepping.exponential import Exponential
from nfsolve.stepping.fixed import FixedStep
from nfsolve.stepping.implicit import BackwardDifferences

STEPPERS: dict[str, Stepper] = {
    "rk45": Adaptive("RK45", order=5, stages=6, stability=3.3),
    "dop853": Adaptive("DOP853", order=8, stages=12, stability=6.39),
    "euler": FixedStep(order=1, a=(), b=(1,)),
    "heun": FixedStep(order=2, a=((1,),), b=(1 / 2, 1 / 2)),
    "rk4": FixedStep(
        order=4, a=((1 / 2,), (0, 1 / 2), (0, 0, 1)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6), stability=2.785
    ),
    "etdrk4": Exponential(),
    "bdf": BackwardDifferences(),
}
