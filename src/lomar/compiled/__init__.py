"""The compiled engine: Numba kernels that play episodes edge by edge.

`ledger`, `switch` and `rollout` mirror the tensor engine's files of the same names, which they are tested against.
"""
