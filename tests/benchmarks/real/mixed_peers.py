"""Solvers for mixed variables. Those that take no constraints are shown a penalty."""

import numpy as np

from .bounds_peers import dycors_strategy, seed_from


def _penalised(f):
    def call(x):
        if not isinstance(output := f(x), tuple):
            return output
        return output[0] + 10 * abs(output[0]) * np.log1p(np.maximum(output[1], 0)).sum()

    return call


def dycors(f, case, x0, budget, rng):
    """It knows integers only, so the options of a choice get the order of their list."""
    from poap.controller import SerialController

    controller = SerialController(_penalised(f))
    box = {"lower": case.lower, "upper": case.upper, "whole": case.whole}
    controller.strategy = dycors_strategy(controller.objective, x0, budget, rng, **box)
    controller.run()


def tpe(f, case, x0, budget, rng):
    import optuna

    def objective(trial):
        x = [
            trial.suggest_categorical(str(i), range(int(high) + 1))
            if kind == "c"
            else (trial.suggest_int if kind == "i" else trial.suggest_float)(str(i), low, high)
            for i, (kind, low, high) in enumerate(_variables(case))
        ]
        return _penalised(f)(x)

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    sampler = optuna.samplers.TPESampler(seed=seed_from(rng), multivariate=True)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=budget)


def _variables(case):
    for kind, low, high in zip(case.kinds, case.lower, case.upper, strict=True):
        yield (kind, low, high) if kind == "r" else (kind, int(low), int(high))


def own(algorithm):
    """A solver for a preset's name or a Hybrid."""

    def solve(f, case, x0, budget, rng):
        import hybridplug as hp

        makers = {"r": hp.Real, "i": hp.Integer, "c": lambda _, high: hp.Choice(range(high + 1))}
        bounds = {f"x{i}": makers[kind](*ends) for i, (kind, *ends) in enumerate(_variables(case))}
        start = [round(x) if whole else x for x, whole in zip(x0, case.whole, strict=True)]
        limits = {f"g{i}": (None, 0) for i in range(case.n_ieq)}

        def call(point):
            output = f(list(point.values()))
            return (
                {"f": output[0], **dict(zip(limits, output[1], strict=True))} if limits else output
            )

        goal = {"objective": "f", "constraints": limits} if limits else {}
        goal |= {"x0": dict(zip(bounds, start, strict=True)), "seed": seed_from(rng)}
        hp.minimize(call, algorithm, bounds=bounds, budget=budget, **goal)

    return solve


PEERS = {"dycors": ("pySOT DYCORS", dycors), "tpe": ("Optuna's TPE", tpe)}
