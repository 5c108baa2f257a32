"""Reasons not to trust the layers found, and the band around them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.density import Density, is_water
from hybridplug_problems.fwi._model.layers import Layers, point_of, variable_names
from hybridplug_problems.fwi._shot.problem import FwiProblem
from hybridplug_problems.fwi._shot.sensitivity import Sensitivity

_POOR_FIT = 0.5
_AT_BOUND = 1e-4
_UNDETERMINED = 0.1
# Shares of the velocities, on average: what noise may do unwarned, and what density may.
_BY_NOISE, _BY_DENSITY = 0.027, 0.13
_SEA_FLOOR = 1.7
# Contrasts of log impedance: that of a layer that is not needed, and of one that matters.
_SPARE, _MISSED = 0.03, 0.06
_HARMLESS_PHASE = 4.0
_GRADIENT_EVIDENCE, _LEAST_CHANCE = 2.0, 0.5
_DRAWS = 400


def band(seen: Sensitivity, twt: Array) -> Array:
    """The 5% and 95% points of the change in log impedance, with and without gradients."""
    # Layers that were fitted without gradients have hidden some of the evidence for them.
    chance = max(_LEAST_CHANCE, expit(seen.graded.evidence - seen.layered.evidence))
    graded = 2 * round(_DRAWS / 2 * chance)
    draws = [
        seen.changes(seen.graded, twt, graded),
        seen.changes(seen.layered, twt, _DRAWS - graded),
    ]
    low, high = np.quantile(np.vstack(draws), [0.05, 0.95], axis=0)
    return np.clip([np.minimum(low, 0), np.maximum(high, 0)], -3, 3)


def notes_on(problem: FwiProblem, layers: Layers, seen: Sensitivity) -> Iterator[str]:
    yield problem.density.describe(layers.velocities)
    shift = _gardners_shift(layers, _stretch(layers, seen))
    if (
        problem.density.assumed
        and _SPARE < shift <= _BY_DENSITY
        and not is_water(layers.velocities[0])
    ):
        yield f"Under Gardner's rule, the velocities would differ by {shift:.0%} on average."
    if problem.prior:
        yield from (note for note in problem.prior.background.notes if "density" not in note)
        if problem.prior.background.floating:
            first = problem.prior.background.twt[0]
            yield f"The background's first time, {first:.3f} s, is a guess; see --background-start."
    elif problem.truth is None and layers.interfaces.size:
        yield (
            "Traces hardly show a gradual change within a layer. The band allows for one, and a "
            "background would tell it."
        )
    if (spare := np.flatnonzero(_spare(problem, layers)) + 2).size:
        yield f"Hardly different from the layer above, so fewer would do: layer {_list(spare)}."


def warnings_on(problem: FwiProblem, layers: Layers, seen: Sensitivity) -> Iterator[str]:
    twt = _stretch(layers, seen)
    yield from _fit(problem, seen)
    if problem.density.assumed and problem.truth is None:
        yield from _density(layers, twt)
    yield from _trend(problem, seen, twt)
    yield from _variables(problem, layers, seen)


def _stretch(layers: Layers, seen: Sensitivity) -> Array:
    """Two-way times from the first interface down to what is heard."""
    top = min(layers.twt[0] if layers.interfaces.size else 0, seen.heard / 2)
    return np.linspace(top, seen.heard, 200)


def _gardners_shift(layers: Layers, twt: Array) -> float:
    velocities = layers.velocities[np.searchsorted(layers.twt, twt, "right")]
    return float(np.abs((velocities / layers.velocities[0]) ** 0.2 - 1).mean())


def _fit(problem: FwiProblem, seen: Sensitivity) -> Iterator[str]:
    survey, misfit, unexplained = problem.survey, problem.misfit, float((seen.residuals**2).sum())
    if unexplained > _POOR_FIT:
        gain = "" if misfit.fit_gain else ", and fit the gain unless it is known"
        yield (
            f"The model explains only {max(0, 1 - unexplained):.0%} of the traces' energy. "
            f"Check the wavelet, its delay, the depths and the units{gain}."
        )
        return
    turn, error, excess = seen.wavelet_faults()
    twt, contrast = seen.missed_reflector()
    if abs(turn) > max(_HARMLESS_PHASE, 2.5 * error):
        yield (
            f"The wavelet seems to be about {abs(turn):.0f} degrees out of phase, and false layers "
            f"may make up for it. Turn it by {turn:.0f} degrees with --phase, and invert again."
        )
    elif excess > 30 and unexplained > 1e-3:
        yield (
            "The residual repeats the arrivals, as when the wavelet has the wrong shape. Check its "
            "frequency and delay, and whether the record is the field or its rate."
        )
    elif contrast > _MISSED:
        yield (
            f"The residual is not white noise: a reflection from about {twt:.2f} s is not "
            f"explained. It may shift the velocities below it by {contrast:.0%} or more."
        )
    direct = (
        np.abs(np.subtract(survey.receivers, survey.source)).min() / problem.ranges.velocities[0, 0]
    )
    muted = survey.times[misfit.window][0] > direct + np.mean(survey.wavelet.span) + survey.period
    if muted and misfit.fit_gain:
        mirrored = "" if misfit.sign else ", and their signs may all be mirrored"
        yield (
            f"Without the direct wave, a fitted gain leaves the contrasts' size open{mirrored}. "
            "Give --gain if it is known. Stacked traces take --post-stack."
        )


def _density(layers: Layers, twt: Array) -> Iterator[str]:
    velocities = layers.velocities
    water = int(np.argmax(np.abs(np.log(velocities / velocities[0])) > 2 * _SPARE))
    if is_water(velocities[0]) and velocities[water] > _SEA_FLOOR * velocities[0]:
        rule = Density("gardner")
        usual = rule.velocities(velocities * rule.impedances(velocities[:1]) / velocities[0])
        yield (
            f"Density was taken to be constant, but sediments are twice as dense as water. Layer "
            f"{water + 1} may then have a velocity of {usual[water]:.0f}, and not "
            f"{velocities[water]:.0f}. Try --density gardner."
        )
    elif (shift := _gardners_shift(layers, twt)) > _BY_DENSITY:
        yield (
            f"Density was taken to be constant. If it rises with velocity as it usually does, the "
            f"velocities are {shift:.0%} off on average. Choose with --density gardner or constant."
        )


def _trend(problem: FwiProblem, seen: Sensitivity, twt: Array) -> Iterator[str]:
    spread = seen.changes(seen.layered, twt, _DRAWS).std(axis=0).mean()
    if spread > _BY_NOISE:
        yield (
            f"What is left in the residual, noise or thin beds, makes the impedance uncertain by "
            f"{1.645 * spread:.0%} or more on average. More layers do not mend that; a background "
            "or narrower bounds do."
        )
    if problem.prior:
        layers = seen.model(np.zeros(seen.layered.mean.size))
        away = np.abs(problem.prior.departures(layers[0][None], layers[1][None])).mean()
        if (away := away * problem.prior.error) > max(0.06, 2 * problem.prior.error):
            yield (
                f"The layers depart from the background by {away:.0%} on average. The ground may "
                "change gradually, which layers cannot follow, or the background may be wrong."
            )
    elif seen.graded.evidence - seen.layered.evidence > _GRADIENT_EVIDENCE:
        yield (
            "The traces hint at gradual changes within the layers, which shift every velocity "
            "below them. More layers do not mend that; a background does."
        )


def _variables(problem: FwiProblem, layers: Layers, seen: Sensitivity) -> Iterator[str]:
    point, spare = point_of(layers), _spare(problem, layers)
    names = np.array(variable_names(layers.velocities.size))
    times = np.diff(layers.interfaces) / layers.velocities[1:-1]
    thin = np.r_[False, times < 0.125 * problem.survey.period, False][: layers.velocities.size]
    free = (problem.xl < problem.xu) & np.r_[True, np.ones(spare.size, bool), ~spare]
    room = np.minimum(point - problem.xl, problem.xu - point)
    if (at_bound := free & (room <= _AT_BOUND * (problem.xu - problem.xl))).any():
        yield f"At a bound, so the true value may lie beyond it: {_list(names[at_bound])}."
    scales = np.maximum(layers.interfaces, layers.velocities[0] * problem.survey.period)
    velocity, depth = seen.errors()
    loose = free & (np.r_[velocity * ~thin, depth / scales] > _UNDETERMINED)
    if loose.any():
        yield (
            f"Not determined by the traces to within {_UNDETERMINED:.0%}: {_list(names[loose])}. "
            "Fix what you know, or ask for fewer layers."
        )
    above = (layers.interfaces < problem.survey.source) & free[layers.velocities.size :]
    if above.any() and len(problem.survey.receivers) == 1:
        yield (
            "An interface was found above the source, but one trace can hardly tell an echo from "
            "above from one from below. Limit the depths with --depth, or add a receiver."
        )
    if (thin := thin & np.r_[False, ~spare]).any():
        yield (
            "Too thin for the wavelet to tell velocity from thickness: layer "
            f"{_list(np.flatnonzero(thin) + 1)}."
        )


def _spare(problem: FwiProblem, layers: Layers) -> np.ndarray:
    """For each interface, whether it was free to go and does next to nothing."""
    faint = np.abs(np.diff(np.log(layers.impedances))) < _SPARE
    return faint & (np.ptp(problem.ranges.interfaces, axis=1) > 0)


def _list(items: np.ndarray) -> str:
    return ", ".join(map(str, items))
