"""`python -m neuroprog`."""

from neuroprog.cli import main

if __name__ == "__main__":
    main()
