problems:
  model:
    domain:
      ring: [-100, 100]
    time: 5
    equations: {u': -u + W(sigmoid(4*(u - 0.3)))}
    initial: 0.5 + 0.1*cos(pi*x/100)
    observables:
      probe: {value: u, at: 0}
    kernels: {W: exp(-((r - 20)/0.02)^2)/0.04/sqrt(pi) - 0.05*exp(-(r/10)^2)/sqrt(pi)}
