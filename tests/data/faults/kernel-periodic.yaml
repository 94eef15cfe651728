problems:
  model:
    domain:
      ring: [-32*pi, 32*pi]
    time: 10
    equations: {u': -u + W(sigmoid(10*(u - 0.3)))}
    initial: '1'
    observables:
      probe: {value: u, at: pi}
    kernels: {W: exp(-r)/2 * (1 + 0.5*cos(y))}
