problems:
  p:
    domain: {ring: [0, 1]}
    time: 5
    kernel: 1 + 0*r
    firing_rate: tanh(u)
    delay: 300
    history: cos(10*t)
    observables: {end: {value: u, at: 0}}
