# A travelling front:  u_t = -u + ∫ exp(-|x - y|) / 2 H(u(y) - h) dy,  with speed c = (1 - 2h) / (2h).
#
# `exact` is the front in closed form, and `input` stands in for the active tissue left of the domain.
# nfsolve checks that the two solve the equation, and warns that the jump in H spoils the rate.
#
#   nfsolve run examples/travelling_front.yaml --scheme fe-collocation -n 1024 --stepper heun --dt 0.005 --plot front.png
#   nfsolve sweep examples/travelling_front.yaml --cores 2    (half a minute)
problems:
  front:
    domain: {interval: [-L, L]}
    time: [0, 6]
    parameters:
      L: 8
      h: 0.3
      c: (1 - 2 * h) / (2 * h)
      B: 1 / (2 * (c - 1))         # for c other than 1
    kernel: exp(-r) / 2
    firing_rate: heaviside(u - h)
    input: exp(-(x + L)) / 2
    exact: where(x > c * t, h * exp(c * t - x), 1 + (h - 1 - B) * exp(x / c - t) + B * exp(x - c * t))

studies:
  front:
    problem: front
    scheme: fe-collocation
    n: {from: 64, to: 1024, factor: 2}
    stepper: heun                  # an adaptive stepper would crawl past every jump
    dt: 0.001
    split: false
