"""`python -m tdprop_edu` is the `tdprop-edu` command."""

from tdprop_edu.cli import main

if __name__ == "__main__":
    main()
