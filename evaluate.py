"""The same as `lomar evaluate`; see `python evaluate.py --help`."""

from lomar.cli.evaluate import main

if __name__ == "__main__":
    main()
