"""A made-up stand-in for a simulator: reads beam.in, writes beam.out, and sometimes fails."""

import sys
from pathlib import Path

lines = Path("beam.in").read_text().splitlines()
deck = {key.strip(): float(value) for key, value in (line.split("=") for line in lines)}
width, height = deck["width"], deck["height"]
if height > 8 * width:
    sys.exit("the section buckles")
mass = 7850 * width * height * deck["length"]
sag = deck["load"] * deck["length"] ** 3 / (70e9 * 4 * width * height**3)
Path("beam.out").write_text(f"mass {mass:.9E}\nsag {sag:.9E}\ncost {mass + 2e4 * sag:.9E}\nend\n")
