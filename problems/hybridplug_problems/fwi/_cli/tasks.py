"""Chooses what `hybridplug fwi` does, and refuses the options that would have no effect on it."""

from __future__ import annotations

from typing import Any

from hybridplug_problems.fwi._cli import shots, stacks
from hybridplug_problems.fwi._cli.options import Options, refuse

_GEOMETRY = ["source", "receiver", "surface", "record"]
_SIGNAL = ["frequency", "delay", "wavelet", "phase", "dt", "start", "gain", "polarity", "density"]
_MODELLING = ["duration", "noise"]
_OWN_TRACES = ["trace", "background", "background_start", "background_error"]
_FITTING = ["fit_gain", "window"]
_SEARCH = ["misfit", "algorithm", "budget"]
_STACK = ["fit_phase", "well_trace", "workers"]


def run(given: dict[str, Any]) -> None:
    options = Options(**given)
    layers = ["bounds", *shots.RANGES]
    if options.post_stack:
        unused = [*_GEOMETRY, *layers, *_SEARCH, "variant", "engine", "spacing", "courant"]
        refuse(options, unused, "with --post-stack, which needs no geometry, layers or search")
    else:
        refuse(options, _STACK, "without --post-stack")
    if not (options.background or options.model):
        refuse(options, ["curve"], "without --background or --model")
    if options.file:
        refuse(options, ["duration", "variant"], "when a file of traces is inverted")
        if not options.post_stack:
            refuse(options, ["noise"], "when a shot is inverted, whose residual shows its noise")
        (stacks.invert_file if options.post_stack else shots.invert_file)(options)
    elif options.model:
        unused = [*_OWN_TRACES, *layers, *_FITTING, *_SEARCH, *_STACK, "variant"]
        refuse(options, unused, "without a file of traces to invert")
        (stacks.model if options.post_stack else shots.model)(options)
    else:
        unused = ["post_stack", *_GEOMETRY, *_SIGNAL, *_MODELLING, *_OWN_TRACES, *layers]
        refuse(options, unused, "in the paper's case. Give a file of traces to invert, or --model")
        shots.paper_case(options)
