"""`python -m wdn_epanet`, for where the command is not on the path."""

from wdn_epanet.cli import main

if __name__ == "__main__":
    main()
