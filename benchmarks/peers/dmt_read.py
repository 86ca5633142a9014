"""Time DMT-core reading an MDM file."""

import json
import statistics
import sys
import timeit

from DMT.core import read_mdm

rows = len(read_mdm(sys.argv[1]))
times = timeit.repeat(lambda: read_mdm(sys.argv[1]), number=1, repeat=int(sys.argv[2]))
print(json.dumps({"seconds": statistics.median(times), "rows": rows}))
