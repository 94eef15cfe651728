# Two studies only, since each one costs seconds of start-up and drawing.
format_version: 1
limits: {seconds: 600, memory_gb: 4, runs: 1000}

problems:
  pair:
    Python: model.py:pair
    Time: [0, 0.5]
  mine:
    domain: {interval: [-1, 1]}
    time: 1
    parameters: {beta: 1}
    kernel: cos(d) / 2
    firing_rate: sigmoid(beta * u)
    initial: exp(x) / 2
    input: 0.1 * cos(x - t)
    smoothness: analytic

studies:
  split:
    problem: P1
    scheme: fe-collocation
    n: {from: 32, to: 256, factor: 2}
    stepper: euler
    dt: [0.02, 0.01, 0.005]
    outputs: 4
  grids:
    problem: [pair, mine]
    Scheme: [FE_Collocation, fourier galerkin]
    quadrature: gauss
    n: {from: 016, to: 40, step: 8}
    degree: 1
    oversample: 1
    operator: [dense, auto]
    tolerance: "1E-10"
    parameters: {beta: 2}
    outputs: [0, 0.25, 0.5]
    split: false
