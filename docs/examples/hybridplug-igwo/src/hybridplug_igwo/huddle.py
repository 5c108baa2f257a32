from typing import Annotated

import numpy as np
from annotated_types import Interval

from hybridplug import Points, Progress, Switch


class Huddle(Switch):
    """Switch when half of the population lies within `radius` of its best member."""

    radius: Annotated[float, Interval(gt=0, le=1)] = 0.02

    def check(self, population: Points, progress: Progress) -> str | None:
        distance = np.median(np.abs(population.X - population.best.x).max(axis=1))
        if distance <= self.radius:
            return f"half of the pack is within {distance:.1%} of its leader"
        return None
