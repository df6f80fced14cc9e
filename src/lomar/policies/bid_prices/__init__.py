"""The default policy: it starts from classical bid prices, and its network learns a correction to them."""
