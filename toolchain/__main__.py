"""`python -m phaseless`."""

from phaseless._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
