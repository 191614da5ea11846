"""Both engines on 1,000 random designs. It times nothing, and takes about ten minutes on two cores.

    python benchmarks/agreement.py [SEED]

Exits with 1 if a design misses, and writes that design to out/validate.
"""

import sys

from circuitsyn.cli.main import main

main(["validate", "--random", "1000", "--seed", sys.argv[1] if len(sys.argv) > 1 else "4004"])
