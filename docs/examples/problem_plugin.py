"""A plugin that offers a problem by name, and an observer that is told what a run does."""

import numpy as np
from pymoo.core.problem import ElementwiseProblem

import hybridplug
from hybridplug.testing import check_part


class Can(ElementwiseProblem):
    """The closed can with the least surface for its volume."""

    variable_names = ("radius", "height")

    def __init__(self, *, volume: float = 1.0):
        super().__init__(n_var=2, n_ieq_constr=1, xl=0.1, xu=3.0)
        self.volume = volume

    def _evaluate(self, x, out, *args, **kwargs):
        radius, height = x
        out["F"] = 2 * np.pi * radius * (radius + height)
        out["G"] = self.volume - np.pi * radius**2 * height  # met where it is at most 0

    def _calc_pareto_front(self):  # the least value, by which a study counts successes
        return 3 * (2 * np.pi * self.volume**2) ** (1 / 3)


class Cans:
    @hybridplug.hookimpl
    def hybridplug_problems(self):
        return {"can": Can}


class Log:
    @hybridplug.hookimpl
    def hybridplug_phase_ended(self, run, phase):
        print(f"after {run.n_eval} calls, {phase.name} ended: {phase.reason}")


if __name__ == "__main__":
    hybridplug.register(Cans())
    check_part("can")
    can = hybridplug.get_problem("can", volume=2)
    print(hybridplug.minimize(can, budget=60, seed=1, observers=[Log()]))
