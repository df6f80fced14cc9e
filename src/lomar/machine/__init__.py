"""Using the machine: its files, threads and compiler, and saying what takes long."""
