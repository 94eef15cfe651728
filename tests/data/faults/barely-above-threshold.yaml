problems:
  model:
    domain:
      ring: [-pi, pi]
    time: 20
    equations: {u': '-u + W(min(max(400*(u - 1), 0), 1)) + 1.001*cos(x - 0.05)'}
    initial: '0'
    observables:
      probe: {max: u}
    kernels: {W: cos(d)}
