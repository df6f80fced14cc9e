"""`lomar-serve`: streams over HTTP. It needs the `serve` extra."""
