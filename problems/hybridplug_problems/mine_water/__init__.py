"""Mine-water allocation: which treatment pool supplies which point of use, period by period."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hybridplug_problems.mine_water._model.checks import violations
    from hybridplug_problems.mine_water._model.site import Site
    from hybridplug_problems.mine_water._output.picture import plot_supply, plot_trade_off
    from hybridplug_problems.mine_water._output.plan_files import write_plan, write_template
    from hybridplug_problems.mine_water._reading.site_files import example_site, read_site
    from hybridplug_problems.mine_water._solving.exact import ImpossibleSite
    from hybridplug_problems.mine_water._solving.front import TradeOff, trade_off
    from hybridplug_problems.mine_water._solving.planning import Plan, binding_limits, plan_site
    from hybridplug_problems.mine_water._solving.worth import BindingLimit

__all__ = [
    "BindingLimit",
    "ImpossibleSite",
    "Plan",
    "Site",
    "TradeOff",
    "binding_limits",
    "example_site",
    "plan_site",
    "plot_supply",
    "plot_trade_off",
    "read_site",
    "trade_off",
    "violations",
    "write_plan",
    "write_template",
]

# Loaded on first use, because every hybridplug command imports this package for its hooks.
_MODULES = {
    "_model.checks": ["violations"],
    "_model.site": ["Site"],
    "_output.picture": ["plot_supply", "plot_trade_off"],
    "_output.plan_files": ["write_plan", "write_template"],
    "_reading.site_files": ["example_site", "read_site"],
    "_solving.exact": ["ImpossibleSite"],
    "_solving.front": ["TradeOff", "trade_off"],
    "_solving.planning": ["Plan", "binding_limits", "plan_site"],
    "_solving.worth": ["BindingLimit"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
