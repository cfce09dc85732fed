"""The command `egp`, as pip installs it."""

import os
import signal
import sys

from . import _native


def main() -> int:
    # Python's handler would never get to run, and egp installs its own where it needs one.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(os.path.abspath(sys.argv[0]), sys.argv[1:])
