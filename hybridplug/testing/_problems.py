"""The checks of a problem. They call it as runs, workers and plain pymoo algorithms do."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError
from hybridplug._base.text import value_text
from hybridplug._problem.objective import Objective
from hybridplug._problem.points import CV, Array, F
from hybridplug._workers.transport import pack, unpack
from hybridplug.testing._faults import Fault, Raised, Stuck
from hybridplug.testing._guard import Guard

POINTS = 7


def faults_of_problem(problem: Problem, timeout: float, noisy: bool) -> Iterator[Fault]:
    try:
        probe = _Probe(problem, noisy)
    except InputError as error:
        fix = "A problem needs finite bounds, and at most ten objectives."
        yield Fault(str(error), fix, "contract")
        return
    checks: dict[str, tuple[Callable[[], None], str]] = {
        "contract": (
            probe.evaluates,
            'Set out["F"], and out["G"] and out["H"] in the declared sizes, for each point within '
            "the bounds. Where there is no value, set NaN: an exception stops a run.",
        ),
        "repeats": (
            probe.repeats,
            "Keep no state from call to call. If the values are meant to scatter, check it, and "
            "run it, with noisy=True.",
        ),
        "batches": (
            probe.treats_rows_alone,
            "`x` has a row for each point: mind `axis=1`. Or derive from ElementwiseProblem.",
        ),
        "workers": (probe.travels, "Open files, locks and connections inside `_evaluate`."),
        "optimum": (
            probe.knows_its_optimum,
            "Studies count successes by pareto_front() and pareto_set(). Correct them, or let them "
            "return None.",
        ),
    }
    for name, (check, fix) in checks.items():
        try:
            Guard(problem).call(check, timeout)
        except Exception as error:  # noqa: BLE001 - it is what the suite reports
            fault = error if isinstance(error, Fault) else Raised(problem, error)
            if stuck := isinstance(fault, Stuck):
                fault.fix = "If its calls are merely slow, raise `timeout`."
            fault.check, fault.fix = name, fault.fix or fix
            yield fault
            # The later checks compare values, and would only find this fault again.
            if stuck or name in ("contract", "repeats"):
                return


class _Probe:
    def __init__(self, problem: Problem, noisy: bool) -> None:
        self._objective = objective = Objective(problem)
        self._problem, self._noisy = problem, noisy
        self._ranking = objective.question.layout().ranking()
        unit = np.random.default_rng(0).random((POINTS, objective.space.dim))
        unit[:3] = np.array([[0.5], [0.0], [1.0]])
        self._X = objective.space.to_real(unit)
        self._raw = np.empty(0)

    def evaluates(self) -> None:
        self._raw = self._one_by_one(self._objective, self._X)
        if not np.isfinite(self._raw).all(axis=1).any():
            raise Fault(f"none of {POINTS} points gave a finite F with all declared constraints.")
        given = self._objective.domain.decode(self._X[-1:])
        before, out = copy.deepcopy(given), dict[str, Any]()
        if hasattr(self._problem, "_evaluate"):
            x = given[0] if self._problem.elementwise else given
            self._problem._evaluate(x, out)  # noqa: SLF001 - pymoo's protocol
        if not np.array_equal(given, before):
            raise Fault("it changed the point that it was given.", "Work on a copy of `x`.")
        for name, option in (("G", "n_ieq_constr"), ("H", "n_eq_constr")):
            is_set = out.get(name) is not None and np.size(out[name]) > 0
            if is_set and getattr(self._problem, option) == 0:
                raise Fault(
                    f'it sets out["{name}"], but {option} is 0, so runs ignore the constraints.',
                    f"Pass {option}={np.size(out[name])} to Problem.__init__.",
                )

    def repeats(self) -> None:
        again = self._one_by_one(self._objective, self._X[::-1])[::-1]
        self._require_same(again, "when called a second time")

    def treats_rows_alone(self) -> None:
        if self._objective.takes_batches:
            self._require_same(self._objective.rows(self._X)[0], f"in a batch of {POINTS} points")

    def travels(self) -> None:
        remote = unpack(pack(self._objective))
        self._require_same(self._one_by_one(remote, self._X), "in the copy that a worker gets")

    def knows_its_optimum(self) -> None:
        if self._ranking.n_obj > 1:  # studies never ask for such a front, which may be a download
            return
        front, places = _known(self._problem.pareto_front), _known(self._problem.pareto_set)
        if front is None or self._noisy:
            return
        least = float(np.min(front))
        slack = 1e-4 * max(1.0, abs(least))
        values = self._ranking.values_of(self._raw)
        if (found := values[values[:, CV] == 0, F].min(initial=np.inf)) < least - slack:
            raise Fault(f"pareto_front() is {least:.10g}, but a feasible point has {found:.10g}.")
        if places is not None:
            x = self._objective.domain.encode(places, "pareto_set()")[:1]
            f, cv = self._ranking.values_of(self._one_by_one(self._objective, x))[0, [F, CV]]
            if not abs(f - least) <= slack or cv > 1e-4:
                raise Fault(
                    f"pareto_front() is {least:.10g}, but pareto_set() gives f = {f:.10g} with a "
                    f"violation of {cv:.3g}."
                )

    def _one_by_one(self, objective: Objective, X: Array) -> Array:
        return np.vstack([objective.rows(x[None])[0] for x in X])

    def _require_same(self, raw: Array, when: str) -> None:
        floor = 1e-9 * np.abs(np.nan_to_num(self._raw, posinf=0, neginf=0)).max(axis=0)
        same = np.isclose(raw, self._raw, rtol=1e-6, atol=np.minimum(floor, 1e-9), equal_nan=True)
        if not same.all() and not self._noisy:
            row = int(same.all(axis=1).argmin())
            raise Fault(
                f"at {value_text(self._objective.domain.point(self._X[row]))} it gave "
                f"{value_text(self._raw[row])} at first, and {value_text(raw[row])} {when}."
            )


def _known(ask: Callable[[], Any]) -> Any:
    try:
        return ask()
    except Exception:  # noqa: BLE001 - problems say "unknown" by None and by any exception
        return None
