"""Mine-water allocation: which treatment pool supplies which point of use, period by period."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hybridplug_problems.mine_water._model.checks import violations
    from hybridplug_problems.mine_water._model.site import Site
    from hybridplug_problems.mine_water._output.picture import plot_supply, plot_trade_off
    from hybridplug_problems.mine_water._output.plan_files import write_plan, write_template
    from hybridplug_problems.mine_water._reading.site_files import example_site, read_site
    from hybridplug_problems.mine_water._solving.diagnosis import ImpossibleSite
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
    "BindingLimit": "_solving.worth",
    "ImpossibleSite": "_solving.diagnosis",
    "Plan": "_solving.planning",
    "Site": "_model.site",
    "TradeOff": "_solving.front",
    "binding_limits": "_solving.planning",
    "example_site": "_reading.site_files",
    "plan_site": "_solving.planning",
    "plot_supply": "_output.picture",
    "plot_trade_off": "_output.picture",
    "read_site": "_reading.site_files",
    "trade_off": "_solving.front",
    "violations": "_model.checks",
    "write_plan": "_output.plan_files",
    "write_template": "_output.plan_files",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
