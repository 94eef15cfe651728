domain: {torus: [[-10*pi, 10*pi], [-2.5*pi, 2.5*pi]]}
time: 100
parameters: {xi0: 1, eps: 0.005, nu: 6, mu: 30}
kernels:
  W: (exp(-abs(d1)) - exp(-abs(d1)/2)/4) * exp(-(x2 - xi0)^2/eps^2) * exp(-y2^2/eps^2) / (pi*eps^2)
equations:
  V': -V + nu * laplacian(V) + W(sigmoid(mu*V) - 0.5)
initial: 0.01*cos(0.4*x1)
