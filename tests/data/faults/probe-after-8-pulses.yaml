problems:
  model:
    domain:
      ring: [-100, 100]
    time: 76
    equations: {u': -u + W(sigmoid(10*(u-0.5))) + 0.1*sin(t) + 3*exp(-(t - 70)^2)*exp(-((x - 3)/0.5)^2)}
    initial: '0'
    observables:
      probe: {value: u, at: 3}
    kernels: {W: exp(-r)/2}
