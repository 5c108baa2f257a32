"""Names the way that works, for words that users bring from other libraries or other places."""

from collections.abc import Iterable

from hybridplug._base.errors import InputError
from hybridplug._base.options import check_names
from hybridplug._base.run_options import RUN_OPTIONS
from hybridplug._pipeline.assembly import SLOTS

# Keywords of SciPy, pymoo, scikit-learn, Optuna and pycma, under the form that they have here.
_INSTEAD = {
    "budget=": "n_eval n_evals max_evals maxfev maxfun max_nfev maxfevals n_calls n_trials",
    "termination=('n_gen', N), or better budget=": "maxiter max_iter n_gen n_iter generations",
    "algorithm=": "method solver optimizer strategy preset",
    "workers=": "n_jobs n_workers processes",
    "seed=": "random_state rng",
    "verbose=True": "disp",
    "x0=": "init guess initial_guess p0",
    "bounds=": "xl xu lb ub variables vars",
    "time_limit=": "max_time maxtime",
    "target=": "ftarget fmin",
    "journal=": "checkpoint resume storage",
    "hybridplug.maximize(...)": "maximize direction",
}
KEYWORDS = {word: instead for instead, words in _INSTEAD.items() for word in words.split()}

OTHER_NAMES = {
    "neldermead": "'anms'",
    "cmaes": "'cma-es'",
    "cma": "'cma-es'",
    "differentialevolution": "'de'",
    "pso": "'pso-classic', 'pso-modified' or 'pymoo-pso'",
    "bfgs": "'l-bfgs-b'",
    "lbfgsb": "'l-bfgs-b'",
    "nsgaii": "'nsga2'",
    "nsgaiii": "'nsga3'",
    "moea/d": "'moead'",
    "random": "'uniform'",
    "default": "'auto'",
}


def check_run_options(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    choices = list(known)
    for name in (name for name in given if name not in choices):
        if name in KEYWORDS:
            raise InputError(f"{owner} has no option {name!r}. Use {KEYWORDS[name]}.")
        if name in (*SLOTS, "penalty"):
            raise InputError(
                f"{name} is an option of the algorithm, not of {owner}. Pass an algorithm that "
                f"is built with it: hybridplug.Hybrid(..., {name}=...), or a preset that takes it."
            )
        check_names(owner, [name], choices)


def check_hybrid_options(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    choices = list(known)
    for name in (name for name in given if name not in choices):
        if name in (*RUN_OPTIONS, "bounds", "constraints"):
            raise InputError(
                f"{name} is an option of a run, not of {owner}. Pass it to minimize(..., {name}=)."
            )
        check_names(owner, [name], choices)
