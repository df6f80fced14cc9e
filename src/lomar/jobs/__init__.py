"""The edge of lomar: what the commands and the Python API both do with a config, up to its typed settings."""
