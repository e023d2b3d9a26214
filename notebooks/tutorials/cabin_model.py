"""A cabin's week, hour by hour. It reads input.json, and writes cost.txt."""

import json
import math
import os
import time
from pathlib import Path

given = json.loads(Path("input.json").read_text())
panels, battery, sun, load = (given[name] for name in ("panels", "battery", "sun", "load"))
if panels > 25:
    time.sleep(3600)  # a solver that never converges
if battery < 1.5:
    os._exit(139)  # a crash, with no message

stored, diesel = battery / 2, 0.0
for hour in range(7 * 24):
    surplus = 0.4 * panels * sun * max(-math.cos(2 * math.pi * hour / 24), 0) - load
    diesel += max(-stored - surplus, 0)
    stored = min(max(stored + surplus, 0), battery)
Path("cost.txt").write_text(str(1.2 * panels + 1.5 * battery + 0.9 * diesel))
