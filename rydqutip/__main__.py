"""``python -m rydqutip``, the same as the command ``rydqutip``."""

from rydqutip.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
