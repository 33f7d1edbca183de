"""`python -m bcimod` is the `bcimod` command."""

from bcimod.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
