"""The compiled engine: Numba kernels that play episodes edge by edge.

The tensor engine asks each expert and policy for its move. This one has its own forms of the built-in ones, in
`experts`, `bid_prices` and `paper`. `duals`, `values` and `pricing` fit prices to training data.
"""
