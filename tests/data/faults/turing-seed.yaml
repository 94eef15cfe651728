problems:
  model:
    domain:
      ring: [-100, 100]
    time: 40
    equations: {u': -u + W(sigmoid(4*(u - 0.5))) + 0.5}
    initial: 0.5 + 1e-5*exp(-x^2)
    observables:
      probe: {max: u}
    kernels: {W: 2*exp(-r^2)-exp(-r^2/4)}
