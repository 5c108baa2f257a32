"""Hybrid black-box optimisation as pipelines of plugins."""

from pluggy import HookimplMarker

from hybridplug._errors import HybridplugError, InputError

hookimpl = HookimplMarker("hybridplug")

__all__ = ["HybridplugError", "InputError", "hookimpl"]
