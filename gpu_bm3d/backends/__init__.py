"""The backends: where arrays live, and the primitives that match, gather and aggregate blocks.

`base.Backend` lists the primitives, and `numpy.NumpyBackend` defines them in plain NumPy: read that first.
`cpu` and `cuda` give the same results with compiled kernels. Each other module here holds the records that a
primitive takes and returns, or its NumPy definition, or both.
"""
