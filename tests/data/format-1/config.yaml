format_version: 1
limits: {seconds: 600, memory_gb: 4, runs: 100}
problems:
  own:
    domain: {ring: [-pi, pi]}
    time: [0, 1]
    t0: 0.25
    parameters: {k: 2}
    kernel: cos(d) / 2
    firing_rate: tanh(k * u)
    exact: sin(x + t)
    smoothness: {solution: analytic, kernel: analytic}
studies:
  sample:
    problem: own
    scheme: fe-galerkin
    quadrature: gauss
    n: {from: 16, to: 64, factor: 2}
    degree: 1
    oversample: 1
    stepper: rk4
    dt: 0.05
    operator: auto
    outputs: [0, 0.5, 1]
    parameters: {k: [1]}
    split: true
