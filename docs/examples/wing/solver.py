"""A made-up stand-in for a simulator: reads wing.in, and prints a report on the wing's spar."""

import sys

# Density in kg/m3, and stiffness in MPa.
ALLOYS = {"aluminium": (2800, 72_000), "titanium": (4430, 114_000), "steel": (7850, 205_000)}
LENGTH, LIFT = 4000, 6000  # mm, N

with open("wing.in") as file:
    deck = dict(line.split() for line in file if line.strip())
height, width, wall, ribs = (float(deck[key]) for key in ("HEIGHT", "WIDTH", "WALL", "RIBS"))
density, stiffness = ALLOYS[deck["ALLOY"]]
if 2 * wall >= min(height, width):
    sys.exit("the walls overlap")

area = width * height - (width - 2 * wall) * (height - 2 * wall)
inertia = (width * height**3 - (width - 2 * wall) * (height - 2 * wall) ** 3) / 12
# Tall, thin walls bulge between the ribs, which raises the stress.
bulging = 1 + (height / wall / 40) ** 2 / ribs

print(f"total mass = {density * area * LENGTH / 1e9 + 0.2 * ribs:.4f} kg")
print(f"peak stress = {bulging * LIFT * LENGTH * height / (4 * inertia):.2f} MPa")
print(f"tip deflection = {LIFT * LENGTH**3 / (8 * stiffness * inertia):.2f} mm")
