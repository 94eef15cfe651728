# A Hopf point caused by delays (van Gils, Janssens, Kuznetsov and Visser 2013):
#
#   u_t = -u + ∫ w(r) f(u(y, t - 1 - r)) dy
#
# Rest loses its stability at the gain 4.220215, with the period 3.82188. Two more fields gather u² around t = 50 and
# t = 90, and their ratio gives the rate of growth. The report's curve of it against the gain crosses zero there.
#
#   nfsolve sweep examples/hopf_delay.yaml --cores 2
problems:
  hopf:
    domain: {interval: [-1, 1]}
    time: [0, 110]
    parameters: {gain: 4.2}
    kernels: {W: 3 * exp(-r / 2) - 5.5 * exp(-r)}
    delay: 1 + r
    equations:
      u': -u + W(sigmoid(gain * u) - 1 / 2)
      early': u^2 * exp(-(t - 50)^2 / 16)
      late': u^2 * exp(-(t - 90)^2 / 16)
    history: {u: 0.001, early: 0, late: 0}
    observables:
      growth: {value: log(late / early) / 80, at: 0}
      period: {period: u, at: 0}

studies:
  gain:
    problem: hopf
    scheme: fe-collocation
    degree: 4
    quadrature: product
    n: 4
    stepper: rk4
    dt: 0.125
    parameters: {gain: [4.1, 4.2, 4.25, 4.35]}
    reference: false
