"""`python -m tdprop_edu` is the `tdprop-edu` command."""

import os
import sys

if __name__ == "__main__":
    if sys.path[0] == os.getcwd():  # search it last, or a stray random.py would hide the real one
        sys.path.append(sys.path.pop(0))
    from tdprop_edu.cli import main

    main()
