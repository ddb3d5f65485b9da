"""Cross-validate a decoder and save it: ``python train.py model=convnet``."""

import sys

from errpnet.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
