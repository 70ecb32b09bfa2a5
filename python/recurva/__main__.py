"""`python -m recurva` is the `recurva` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
