"""The compiled engine: Numba kernels that play episodes edge by edge."""
