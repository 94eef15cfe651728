problems:
  p:
    domain: {ring: [-pi, pi]}
    time: 17
    kernel: -2 * cos(d) / pi
    firing_rate: u
    delay: 20
    history: (t > -3.4) * (t < -3.2) * cos(x)
    observables: {v: {value: u, at: 0}}
