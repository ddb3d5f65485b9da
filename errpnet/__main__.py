"""``python -m errpnet``."""

import sys

from errpnet.cli import main

if __name__ == "__main__":
    sys.exit(main())
