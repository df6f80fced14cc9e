"""The built-in experts as plain data, and their compiled forms. `lomar.experts` fits them."""
