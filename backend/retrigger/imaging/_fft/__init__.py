"""The compiled core of the deconvolution, private to `imaging`.

Read in this order:

- `correlation`: an image's correlation with a mask, as Fourier transforms.
- `transform`: several Fourier transforms at once, in the first-level cache.
- `lanes`: the vector type that lets those read as scalar arithmetic.
"""
