"""Where each layer's density comes from: it is constant, given, or follows Gardner's rule."""

from dataclasses import dataclass

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, choice

RULES = ("constant", "gardner", "given")
WATER_DENSITY = 1.03
# In m/s. A model that begins in this range begins in water, and soft mud leads from the middle
# value to the last, so that a trace changes smoothly with every velocity.
WATER, MUD, ROCK = 1350.0, 1540.0, 1600.0
_METRES_A_SECOND = (100.0, 9000.0)


def gardner(velocities: Array) -> Array:
    """Gardner's rule for sedimentary rock: g/cm³ from m/s."""
    return 0.31 * velocities**0.25


def gardner_under_water(velocities: Array) -> Array:
    """The same for stacks of layers along the last axis, whose top may be water."""
    fastest_yet = np.maximum.accumulate(velocities, axis=-1)
    wet = np.clip((ROCK - fastest_yet) / (ROCK - MUD), 0, 1) * (velocities[..., :1] >= WATER)
    return wet * WATER_DENSITY + (1 - wet) * gardner(velocities)


def is_water(velocity: float) -> bool:
    return WATER <= velocity <= MUD


@dataclass(frozen=True, eq=False)
class Density:
    """`assumed` is true if the rule is the default, and not somebody's choice."""

    rule: str = "constant"
    given: Array | None = None
    assumed: bool = False

    def of(self, velocities: Array) -> Array | None:
        """The densities of stacks of layers, or None if they are all alike."""
        if self.rule == "gardner":
            return gardner_under_water(velocities)
        return None if self.given is None else np.broadcast_to(self.given, velocities.shape)

    def impedances(self, velocities: Array) -> Array:
        densities = self.of(velocities)
        return velocities if densities is None else velocities * densities

    def velocities(self, impedances: Array) -> Array:
        """The inverse of `impedances`, for one stack of layers."""
        if self.rule != "gardner":
            return impedances if self.given is None else impedances / self.given
        velocities = (impedances / gardner(np.ones(1))) ** 0.8
        if WATER * WATER_DENSITY <= impedances[0] < ROCK * gardner(np.array(ROCK)):
            ramp, fastest = np.linspace(MUD, ROCK, 61), WATER
            for layer, impedance in enumerate(impedances):
                trials = np.r_[WATER / 2, WATER, ramp, 10 * ROCK]
                stacks = np.column_stack([np.full(trials.size, fastest), trials])
                known = self.impedances(stacks)[:, 1]
                if impedance >= known[-2]:
                    break
                velocities[layer] = np.interp(impedance, known, trials)
                fastest = max(fastest, velocities[layer])
        return velocities

    def describe(self, velocities: Array) -> str:
        if self.rule == "given":
            return "Each layer has the density that was given."
        if self.rule == "gardner":
            water = WATER <= velocities[0] < ROCK
            top = "the top is taken for water" if water else "no layer is taken for water"
            return f"Density follows Gardner's rule for velocities in m/s, and {top}."
        return (
            "Density was assumed to be constant, so every change of impedance counts as a change "
            "of velocity."
        )


def choose_density(rule: str | None, given: Array | None, velocities: Array) -> Density:
    """Without a rule, densities that are given count, and otherwise density is constant."""
    if rule is None:
        return Density(assumed=True) if given is None else Density("given", given)
    if choice("density", rule, RULES) == "given":
        if given is None:
            raise InputError(
                "No densities were given. Add one for each layer, as a column density."
            )
        return Density(rule, given)
    slowest, fastest = _METRES_A_SECOND
    if rule == "gardner" and not slowest <= velocities.max() <= fastest:
        raise InputError(
            f"Gardner's rule needs velocities in m/s, but these reach {velocities.max():g}. "
            "Use metres, or give each layer's density."
        )
    return Density(rule)
