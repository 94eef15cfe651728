domain: {interval: [-3, 3]}
time: 10
parameters: {eps: 0.005}
kernels: {W: 3 * exp(-(x - 1)^2/eps^2) * exp(-y^2/eps^2) / (pi*eps^2)}
equations:
  V': -V + 0.4*laplacian(V) + W(sigmoid(1000*(V - 0.01)))
initial: 0.5
observables:
  soma: {value: V, at: 0}
