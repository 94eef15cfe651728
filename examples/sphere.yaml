# A closed form on the unit sphere:  u_t = -u + ∫ w(r) u(y) dy,  with w = exp(cos r) and r the great-circle distance.
#
# By the Funk-Hecke formula, a spherical harmonic of degree l is an eigenfunction of any kernel of r alone,
# with eigenvalue 2π ∫ w P_l(cos r) sin r dr. Here that is 4π / e for l = 1 and 2π (e - 7 / e) for l = 2.
#
#   nfsolve sweep examples/sphere.yaml --cores 2              (about a minute)
problems:
  harmonics:
    domain: {sphere: 1}
    time: [0, 1]
    parameters: {gain: 0.2, one: 4 * pi / exp(1), two: 2 * pi * (exp(1) - 7 / exp(1))}
    kernel: gain * exp(cos(r))
    firing_rate: u
    input: 0
    exact: exp((gain * one - 1) * t) * x3 + exp((gain * two - 1) * t) * x1 * x2
    smoothness: analytic

studies:
  sphere:
    problem: harmonics
    scheme: [fe-collocation, fe-galerkin]
    n: [2, 3, 4, 6, 8]
    outputs: 11
