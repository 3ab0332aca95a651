"""The paper's 256 × 256 × 128 pressure problem. This is `taipcg demo`, and takes its options."""

import sys

from taipcg._cli import main

sys.exit(main(["demo", *sys.argv[1:]]))
