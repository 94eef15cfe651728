# The speed of a front against its threshold:  u_t = -u + ∫ exp(-|x - y|) / 2 H(u(y) - h) dy.
#
# The true speed is (1 - 2h) / (2h). With a Heaviside rate the values scatter from grid to grid, and the error bars
# allow for that. They cover the time step too, although the study has only one.
#
#   nfsolve run examples/front_speed.yaml --scheme fe-collocation -n 1024 --stepper heun --dt 0.01
#   nfsolve sweep examples/front_speed.yaml --cores 2    (half a minute)
problems:
  front:
    domain: {interval: [-10, 50]}
    time: 16
    parameters: {h: 0.3}
    kernel: exp(-r) / 2
    firing_rate: heaviside(u - h)
    input: exp(-(x + 10)) / 2      # stands in for the active tissue left of the domain
    initial: sigmoid(-2 * x)
    observables:
      speed: {speed: u, level: h}  # over the second half of the run

studies:
  threshold:
    problem: front
    scheme: fe-collocation
    n: [256, 512, 1024, 2048]
    stepper: heun                  # an adaptive stepper would crawl past every jump
    dt: 0.01
    parameters:
      h: {from: 0.15, to: 0.4, step: 0.05}
    reference: false
