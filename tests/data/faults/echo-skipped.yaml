problems:
  p:
    domain: {ring: [-pi, pi]}
    time: 23
    kernel: 1/pi + 0*r
    firing_rate: sigmoid(100 * (u - 0.75))
    delay: 20
    input: 3 * exp(-((t - 2) / 0.2)^2)
    initial: 0
    observables: {v: {value: u, at: 0}}
