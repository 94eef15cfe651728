problems:
  p:
    domain: {ring: [-50, 50]}
    time: 3
    kernel: 0.1 * exp(-r/10) - 4 * exp(-r^2)
    delay: r / 1
    firing_rate: tanh(u)
    initial: 0.5
    observables: {v: {value: u, at: 0}}
