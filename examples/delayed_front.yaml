# A front whose signals travel at the speed v:  u_t = -u + ∫ exp(-r) / 2 H(u(y, t - r / v) - 1/4) dy.
#
# Without the delay its speed would be 1. With it, the speed is v / (1 + v).
#
#   nfsolve sweep examples/delayed_front.yaml --cores 2
problems:
  front:
    domain: {ring: [-25, 25]}
    time: [0, 20]
    parameters: {v: 2}
    kernel: exp(-r) / 2
    delay: r / v
    firing_rate: heaviside(u - 0.25)
    history: sigmoid(4 * (3 - abs(x)))
    observables:
      speed: {speed: u, level: 0.25, from: 12}

studies:
  speeds:
    problem: front
    scheme: fe-collocation
    n: 1024
    stepper: heun
    dt: 0.1
    parameters: {v: [1, 2, 4, 8]}
    reference: false
