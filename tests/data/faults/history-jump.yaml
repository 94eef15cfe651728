problems:
  p:
    domain: {ring: [-pi, pi]}
    time: 7
    kernel: -2 * cos(d) / pi
    firing_rate: u
    delay: 10
    history: heaviside(t + 3.7) * cos(x)
    observables: {v: {value: u, at: 0}}
