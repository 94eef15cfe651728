# Synaptic depression, after Kilpatrick and Bressloff (2010). Firing uses up the resource q, which recovers slowly.
#
# A pulse circles to the right. From t = 590 to 600 its speed is 1.221060202. At the end its maximum is 0.5951318,
# and it exceeds 0.2 over a width of 13.8047405.
#
#   nfsolve run examples/synaptic_depression.yaml --scheme fe-collocation -n 4096 --plot pulse.png
problems:
  depression:
    domain: {ring: [-50, 50]}
    time: 30                       # 600 for the figures above
    parameters: {tau: 20, beta: 4}
    kernels: {W: exp(-r) / 2}
    equations:
      f(u): sigmoid(40 * (u - 0.2))
      release: q * f(u)
      u': -u + W(release)
      tau * q': 1 - q - beta * release
    initial: {u: exp(-(x / 2)^2), q: 1 - 0.9 * exp(-((x + 6) / 4)^2)}

studies:
  depression: {problem: depression, scheme: fe-collocation, n: {from: 512, to: 4096, factor: 2}, split: false}
