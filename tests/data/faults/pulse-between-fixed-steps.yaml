problems:
  kick:
    domain: {ring: [0, 1]}
    time: 10
    equations:
      u': 50 * (t > 6.11) * (t < 6.13)
    initial: 0
    observables: {level: {value: u, at: 0}}
studies:
  s: {problem: kick, scheme: fourier-collocation, n: 8, stepper: rk4, dt: [0.2, 0.1]}
