"""The compiled core of the deconvolution, private to `imaging`.

Read in this order:

- `correlation`: the equations of the balanced correlation, as Fourier transforms.
- `transform`: several Fourier transforms at once, in the first-level cache.
- `lanes`: the vector type that lets those read as scalar arithmetic.
"""
