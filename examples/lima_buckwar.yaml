# Example 1 of Lima and Buckwar (2015):  u = exp(-t)  on a square, with w = exp(-λ r²) and f = tanh.
#
# The solution is constant in space, so all of the spatial error comes from quadrature: order 2 with
# the trapezium rule on finite elements, and geometric with Clenshaw-Curtis.
#
#   nfsolve sweep examples/lima_buckwar.yaml --cores 2        (under a minute)
problems:
  lima-buckwar:
    domain: {rectangle: [[-1, 1], [-1, 1]]}
    time: [0, 1]
    parameters: {lambda: 1, s: sqrt(lambda)}
    kernel: exp(-lambda * r^2)
    firing_rate: tanh(u)
    exact: exp(-t)
    input: >
      -tanh(exp(-t)) * pi / (4 * lambda)
      * (erf(s * (1 - x1)) + erf(s * (1 + x1))) * (erf(s * (1 - x2)) + erf(s * (1 + x2)))
    smoothness: analytic

studies:
  elements:
    problem: lima-buckwar
    scheme: fe-collocation
    n: [4, 8, 16, 32]
    tolerance: 1e-10
  spectral:
    problem: lima-buckwar
    scheme: chebyshev-collocation
    n: [4, 6, 8, 10, 12, 14]
    tolerance: 1e-13
