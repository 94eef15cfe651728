# How a steep sigmoid slows a spectral scheme:  u = θ + a cos(x)  on a ring,  f = 1 / (1 + exp(-k (u - θ))).
#
# The scheme holds u exactly, so all of the error is the trapezium rule's on f(u). That has poles at a
# distance asinh(π / (k a)) from the real line, so with n nodes the error falls like exp(-asinh(π / (k a)) n):
# rates 0.593, 0.309 and 0.156 for k = 5, 10 and 20.
#
#   nfsolve sweep examples/steepness.yaml --cores 2           (half a minute)
problems:
  wave:
    domain: {ring: [-pi, pi]}
    time: [0, 1]
    parameters: {k: 10, theta: 0.3, a: 1}
    kernel: (1 + cos(d)) / 10
    firing_rate: 1 / (1 + exp(-k * (u - theta)))
    exact: theta + a * cos(x)
    smoothness: analytic

studies:
  steepness:
    problem: wave
    scheme: fourier-collocation
    n: {from: 8, to: 88, step: 8}
    stepper: dop853
    tolerance: 1e-13
    parameters: {k: [5, 10, 20]}
