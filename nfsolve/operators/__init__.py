"""The integral operator W: the kernel times the quadrature weights, in whichever form is cheapest."""
