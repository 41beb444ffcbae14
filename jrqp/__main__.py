"""`python -m jrqp`."""

from jrqp.cli import main

if __name__ == "__main__":
    main()
