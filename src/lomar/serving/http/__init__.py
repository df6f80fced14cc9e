"""`lomar serve`: streams over HTTP. It needs the `serve` extra."""

TOKEN = "LOMAR_TOKEN"  # the variable that holds the secret that clients must send
