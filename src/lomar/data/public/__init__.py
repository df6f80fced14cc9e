"""Logs that are made from public files. docs/datasets.md says what in each is real, and what is invented."""
