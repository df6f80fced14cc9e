"""`python -m lomar` is the `lomar` command."""

from lomar.cli.main import main

if __name__ == "__main__":
    main()
