"""What was assumed in finding the layers, and reasons not to trust them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybridplug_problems.fwi._model.checks import Array
from hybridplug_problems.fwi._model.density import Density, is_water
from hybridplug_problems.fwi._model.layers import Layers, point_of, variable_names
from hybridplug_problems.fwi._model.wavelets import Ricker
from hybridplug_problems.fwi._shot.drift import Drift
from hybridplug_problems.fwi._shot.problem import FwiProblem
from hybridplug_problems.fwi._shot.sensitivity import Sensitivity

# Shares of the traces' energy that are left unexplained.
_POOR_FIT, _NEAR_FIT = 0.5, 1e-3
_AT_BOUND = 1e-4
_UNDETERMINED = 0.1
# A result is wrong if it is this far off on average, and this chance of that draws a warning.
_WRONG, _LIKELY = 0.1, 0.15
# The share by which density may change the velocities, on average, without a warning.
_BY_DENSITY = 0.13
_SEA_FLOOR = 1.7
# Contrasts of log impedance: that of a layer that is not needed, and of one that matters.
_SPARE, _MISSED = 0.03, 0.06
_HARMLESS_PHASE = 4.0


def notes_on(problem: FwiProblem, seen: Sensitivity) -> Iterator[str]:
    layers, shift = seen.layers, _gardners_shift(seen)
    yield problem.density.describe(layers.velocities)
    if (
        problem.density.assumed
        and _SPARE < shift <= _BY_DENSITY
        and not is_water(layers.velocities[0])
    ):
        yield f"Under Gardner's rule, the velocities would differ by {shift:.0%} on average."
    if problem.prior:
        said = problem.prior.background.notes  # a shot takes only the velocity from it
        yield from (note for note in said if "velocity" in note or "density" not in note)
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


def warnings_on(
    problem: FwiProblem, misfit: float, seen: Sensitivity, drift: Drift
) -> Iterator[str]:
    if problem.truth is None:
        yield from _fit(problem, seen)
        if problem.density.assumed:
            yield from _density(seen)
        yield from _trend(problem, seen, drift)
    elif misfit > _NEAR_FIT:
        yield (
            f"The traces were made from known layers, but those found leave {misfit:.1%} of their "
            "energy unexplained. Try a larger budget, another seed or another algorithm."
        )
    if problem.prior:
        away = np.abs(seen.departures).mean() * problem.prior.error
        if away > max(0.06, 2 * problem.prior.error):
            yield (
                f"The layers depart from the background by {away:.0%} on average. The ground may "
                "change gradually, which layers cannot follow, or the background may be wrong."
            )
    yield from _variables(problem, seen.layers, drift)


def _stretch(seen: Sensitivity) -> Array:
    """Two-way times from the first interface down to what is heard."""
    return np.linspace(min(seen.tops[:2].max(), seen.heard / 2), seen.heard, 200)


def _gardners_shift(seen: Sensitivity) -> float:
    velocities = seen.layers.velocities[np.searchsorted(seen.layers.twt, _stretch(seen), "right")]
    return float(np.abs((velocities / seen.layers.velocities[0]) ** 0.2 - 1).mean())


def _fit(problem: FwiProblem, seen: Sensitivity) -> Iterator[str]:
    survey, misfit, unexplained = problem.survey, problem.misfit, float((seen.residuals**2).sum())
    if unexplained > _POOR_FIT:
        gain = "" if misfit.fit_gain else ", and fit the gain unless it is known"
        yield (
            f"The model explains only {max(0, 1 - unexplained):.0%} of the traces' energy. "
            f"Check the wavelet and its timing, the depths and the units{gain}."
        )
        return
    turn, error, excess = seen.wavelet_faults()
    twt, contrast = seen.missed_reflector()
    if abs(turn) > max(_HARMLESS_PHASE, 2.5 * error):
        yield (
            f"The wavelet seems to be about {abs(turn):.0f} degrees out of phase, and false layers "
            f"may make up for it. Turn it by {turn:.0f} degrees from where it is now, with "
            "--phase, and invert again."
        )
    elif excess > 30 and unexplained > _NEAR_FIT:
        shape = "frequency and delay" if isinstance(survey.wavelet, Ricker) else "shape and timing"
        yield (
            f"The residual repeats the arrivals, as when the wavelet is wrong. Check its {shape}, "
            "and whether the record is the field or its rate."
        )
    elif contrast > _MISSED:
        yield (
            f"The residual is not white noise: a reflection from about {twt:.2f} s is not "
            f"explained. It may shift the velocities below it by {contrast:.0%} or more."
        )
    offset = np.abs(np.subtract(survey.receivers, survey.source)).min()
    direct = offset / problem.ranges.velocities[0, 0]
    muted = survey.times[misfit.window][0] > direct + np.mean(survey.wavelet.span) + survey.period
    if muted and misfit.fit_gain:
        mirrored = "" if misfit.sign else ", and their signs may all be mirrored"
        yield (
            f"Without the direct wave, a fitted gain leaves the contrasts' size open{mirrored}. "
            "If the gain is known, give --gain in place of --fit-gain. Stacked traces take "
            "--post-stack."
        )


def _density(seen: Sensitivity) -> Iterator[str]:
    velocities = seen.layers.velocities
    water = int(np.argmax(np.abs(np.log(velocities / velocities[0])) > 2 * _SPARE))
    if is_water(velocities[0]) and velocities[water] > _SEA_FLOOR * velocities[0]:
        rule = Density("gardner")
        usual = rule.velocities(velocities * rule.impedances(velocities[:1]) / velocities[0])
        yield (
            f"Density was taken to be constant, but sediments are twice as dense as water. Layer "
            f"{water + 1} may then have a velocity of {usual[water]:.0f}, and not "
            f"{velocities[water]:.0f}. Try --density gardner."
        )
    elif (shift := _gardners_shift(seen)) > _BY_DENSITY:
        yield (
            f"Density was taken to be constant. If it rises with velocity as it usually does, the "
            f"velocities are {shift:.0%} off on average. Choose with --density gardner or constant."
        )


def _trend(problem: FwiProblem, seen: Sensitivity, drift: Drift) -> Iterator[str]:
    twt = _stretch(seen)
    if drift.chance_over(_WRONG, twt) > _LIKELY:
        low, high = np.expm1(drift.band(twt).mean(axis=1))
        remedy = "Give a --background, narrow --bounds for each layer, or a receiver at depth."
        if problem.prior:
            remedy = "It takes a background that is closer or covers more, or a receiver at depth."
        yield (
            f"Too little holds the trend, so the impedance may well be over {_WRONG:.0%} off: on "
            f"average, its band runs from {low:+.0%} to {high:+.0%}. What the layers miss adds up "
            f"with depth, however good the fit. {remedy}"
        )


def _variables(problem: FwiProblem, layers: Layers, drift: Drift) -> Iterator[str]:
    point, spare = point_of(layers), _spare(problem, layers)
    names = np.array(variable_names(layers.velocities.size))
    times = np.diff(layers.interfaces) / layers.velocities[1:-1]
    thin = np.r_[False, times < 0.125 * problem.survey.period, False][: layers.velocities.size]
    free = (problem.xl < problem.xu) & np.r_[True, np.ones(spare.size, bool), ~spare]
    room = np.minimum(point - problem.xl, problem.xu - point)
    if (at_bound := free & (room <= _AT_BOUND * (problem.xu - problem.xl))).any():
        yield f"At a bound, so the true value may lie beyond it: {_list(names[at_bound])}."
    scales = np.maximum(layers.interfaces, layers.velocities[0] * problem.survey.period)
    velocity, depth = drift.errors()
    loose = free & (np.r_[velocity * ~thin, depth / scales] > _UNDETERMINED)
    if loose.any():
        remedy = "" if problem.truth else " Fix what you know, or ask for fewer layers."
        listed = _list(names[loose])
        yield f"Not determined by the traces to within {_UNDETERMINED:.0%}: {listed}.{remedy}"
    above = (layers.interfaces < problem.survey.source) & free[layers.velocities.size :]
    if above.any() and len(problem.survey.receivers) == 1:
        yield (
            "An interface was found above the source, but one trace can hardly tell an echo from "
            "above from one from below. Limit the interfaces' depths, or add a receiver."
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
