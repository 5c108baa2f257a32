"""Mine-water allocation: which treatment pool supplies which point of use, period by period."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hybridplug_problems.mine_water._checks import violations
    from hybridplug_problems.mine_water._diagnosis import ImpossibleSite
    from hybridplug_problems.mine_water._files.reading import example_site, read_site
    from hybridplug_problems.mine_water._files.writing import write_plan, write_template
    from hybridplug_problems.mine_water._picture import plot_supply
    from hybridplug_problems.mine_water._planning import Plan, plan_site
    from hybridplug_problems.mine_water._site import Site

__all__ = [
    "ImpossibleSite",
    "Plan",
    "Site",
    "example_site",
    "plan_site",
    "plot_supply",
    "read_site",
    "violations",
    "write_plan",
    "write_template",
]

# Loaded on first use, because every hybridplug command imports this package for its hooks.
_MODULES = {
    "ImpossibleSite": "_diagnosis",
    "Plan": "_planning",
    "Site": "_site",
    "example_site": "_files.reading",
    "plan_site": "_planning",
    "plot_supply": "_picture",
    "read_site": "_files.reading",
    "violations": "_checks",
    "write_plan": "_files.writing",
    "write_template": "_files.writing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
