# The experiments of Avitabile, "Projection methods for Neural Field equations" (arXiv:2112.03244).
# The tight tolerance shows each scheme's own rate, and the loose one the time stepper's plateau.
# For studies of your own, start from `nfsolve init`; docs/config.md lists every key.
format_version: 1

studies:
  fe-collocation:
    problem: &interval [P1, P2, P3, P4, P5, P6]
    scheme: fe-collocation
    quadrature: trapezium
    n: {from: 8, to: 1024, factor: 2}
    tolerance: [1e-11, 1e-5]

  # The trapezium rule holds a spectral projector down to order 2 ...
  chebyshev-trapezium:
    problem: *interval
    scheme: chebyshev-collocation
    quadrature: trapezium
    n: {from: 8, to: 512, factor: 2}
    tolerance: [1e-11, 1e-5]

  # ... and Clenshaw-Curtis lets it converge geometrically.
  chebyshev-clenshaw-curtis:
    problem: *interval
    scheme: chebyshev-collocation
    quadrature: clenshaw-curtis
    n: {from: 4, to: 48, step: 4}
    tolerance: [1e-14, 1e-5]

  fe-galerkin:
    problem: *interval
    scheme: fe-galerkin
    quadrature: gauss
    n: {from: 4, to: 256, factor: 2}
    tolerance: [1e-11, 1e-5]

  fourier-galerkin:
    problem: [P7p, P8p, P9p, P10p]
    scheme: fourier-galerkin
    quadrature: trapezium
    n: {from: 4, to: 48, step: 4}
    tolerance: [1e-14, 1e-5]

  # The forward Euler theorem: error <= kappa_t dt + kappa_x n^-2.
  forward-euler:
    problem: P1
    scheme: fe-collocation
    n: [16, 20, 24, 32, 48, 64, 128, 256]
    stepper: euler
    dt: [0.05, 0.025, 0.01, 0.005, 0.0025, 0.001, 0.0005, 0.0001]
