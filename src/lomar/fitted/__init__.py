"""A fitted model as plain data, and its files. None of this needs PyTorch."""
