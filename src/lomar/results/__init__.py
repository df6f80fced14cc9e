"""Run folders: their files, writing results to them, and reading results back."""
