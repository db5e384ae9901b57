"""``python -m skewksp A.mtx``: solves with the user's own matrix."""

import sys

from ._command.start import start

if __name__ == "__main__":
    sys.exit(start(sys.argv[1:]))
