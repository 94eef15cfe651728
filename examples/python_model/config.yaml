# `python:` runs the file that it names. See model.py.
problems:
  series:
    python: model.py:series
  formula:
    domain: {ring: [-pi, pi]}
    time: [0, 1]
    parameters: {kappa: 1}
    kernel: exp(kappa * cos(d))
    firing_rate: tanh(u)
    exact: exp(-t) * sin(x + t)
    smoothness: analytic

studies:
  python:
    problem: [series, formula]
    scheme: fe-galerkin
    n: [8, 16, 32, 64]
    parameters: {kappa: [0.5, 1]}
    split: false
