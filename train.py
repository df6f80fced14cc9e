"""The same as `lomar train`; see `python train.py --help`."""

from lomar.cli.train import main

if __name__ == "__main__":
    main()
