"""Stands in for your solver: a steel cantilever, one metre long."""

import math
import sys
from pathlib import Path

width, height, load, wind = map(float, Path(sys.argv[1]).read_text().split()[1::2])
deflection = 4e12 / 210e3 / (width * height) * math.hypot(load / height**2, wind / width**2)
Path("beam.out").write_text(f"deflection = {deflection}\n")
