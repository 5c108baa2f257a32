"""The user's problem as operators and callbacks see it: every call of it goes through the run."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from pymoo.core.population import Population

from hybridplug._base.errors import InputError, warn

# These describe the search to the algorithm, and may differ from the problem's own.
_OF_THE_SEARCH = (
    *("xl", "xu", "vars", "n_obj", "n_ieq_constr", "n_eq_constr"),
    *("evaluate", "do", "_evaluate"),
)


class StandIn:
    """A shallow copy of the problem, whose other attributes are kept in step with the original."""

    def __init__(self, original: Any) -> None:
        self._original, self.problem = original, object.__new__(type(original))
        self._shared: dict[str, Any] = {}
        self.changed = False
        vars(self.problem).update(vars(original))
        self._refresh()

    def keep_in_step(self) -> None:
        for name, value in vars(self.problem).items():
            if name not in _OF_THE_SEARCH and value is not self._shared.get(name, self):
                setattr(self._original, name, value)
                if name in self._shared and name != "cache" and not self.changed:
                    self.changed = True
                    warn(
                        f"An operator or callback has changed the problem's {name}. Known points "
                        "keep their old values, and worker processes keep the old problem."
                    )
        self._refresh()

    def _refresh(self) -> None:
        self._shared = {k: v for k, v in vars(self._original).items() if k not in _OF_THE_SEARCH}
        vars(self.problem).update(self._shared)


def route_calls(problem: Any, evaluate: Callable[[Population], None]) -> None:
    """Let `problem.evaluate` get its values from a function that fills in new members."""

    def through_the_run(
        X: Any, *_: Any, return_values_of: Any = None, return_as_dictionary: bool = False, **__: Any
    ) -> Any:
        single = isinstance(X, dict) or (np.ndim(X) == 1 and not isinstance(X[0], dict))
        members = Population.new(X=[X] if single else X)
        members.set("X", [x if isinstance(x, dict) else np.array(x) for x in members.get("X")])
        evaluate(members)
        sizes = {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        names = return_values_of or [name for name, size in sizes.items() if size]
        out = {name: (members[0] if single else members).get(name) for name in names}
        if return_as_dictionary:
            return out
        return tuple(out.values()) if len(out) > 1 else out[names[0]]

    problem.evaluate = through_the_run
    problem.do = problem._evaluate = _refuse  # noqa: SLF001


def _refuse(*args: Any, **kwargs: Any) -> NoReturn:
    raise InputError(
        "A call of problem.do() or problem._evaluate() would pass by the budget and the journal. "
        "Call problem.evaluate(X) instead."
    )
