"""The built-in policies as plain data, and their compiled forms. `lomar.policies` trains them."""
