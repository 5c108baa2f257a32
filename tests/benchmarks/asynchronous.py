"""Asynchronous runs against batches, pySOT's DYCORS and Optuna's TPE, on a simulated clock.

The manual's table comes from these two commands:

python -m tests.benchmarks.asynchronous --seeds 1
python -m tests.benchmarks.asynchronous --seeds 3 --workers 8 --suites bounds fitting

The first seed alone gave 42% and 62% for the time in the two rows that have three seeds.

Calls last a lognormal time, and choosing a point takes none. The problems, starts and targets are
those of tests.benchmarks.real with up to 8 variables, and its folder also keeps these runs.

The batches have one point per worker. They end after 50 calls per variable, or at the last target.
The asynchronous run must reach the last target that they reached, or their best value if they
reached none. A run whose batches found no feasible point is left out of the times. The targets are
counted at the time in which workers that never wait would make 50 calls per variable.

DYCORS has a cubic radial basis model, and is started again if that breaks down. TPE is
multivariate, with its constant liar for the calls under way.
"""

import argparse
import contextlib
import heapq
import math
import warnings
import zlib
from functools import partial

import numpy as np
from pymoo.core.problem import Problem as PymooProblem
from threadpoolctl import threadpool_limits

import hybridplug
from hybridplug._problem.objective import Goal, Objective
from hybridplug._workers.stream import Stream
from tests.benchmarks.peers.measure import Finished
from tests.benchmarks.peers.report import print_table
from tests.benchmarks.peers.suites import from_ioh
from tests.benchmarks.real import cache, measure
from tests.benchmarks.real.bounds_peers import dycors_strategy
from tests.benchmarks.real.suites import SUITES

SIGMA = 0.7
MEAN_DURATION = math.exp(SIGMA**2 / 2)
# Two functions from each of BBOB's five groups, in 5-D.
BBOB = (2, 3, 6, 8, 10, 14, 15, 17, 20, 21)
KINDS = ("bounds", "bbob", "constrained", "fitting")


class Workers:
    """Makes the calls, and keeps the time at which each would have ended."""

    def __init__(self, case, count, rng, until):
        self.case, self.count, self.rng, self.until = case, count, rng, until
        self.now, self.calls, self.running = 0.0, [], []

    def start(self, x, tag=None):
        x = np.clip(np.asarray(x, dtype=float), self.case.lower, self.case.upper)
        with np.errstate(all="ignore"):
            output = self.case.call(x)
            value = measure.true_value(output)
        end = self.now + self.rng.lognormal(0, SIGMA)
        heapq.heappush(self.running, (end, len(self.calls), tag, output))
        self.calls.append((self.now, end, value))
        return output

    def wait(self):
        """The tag and the output of the next call to end."""
        self.now, index, tag, output = heapq.heappop(self.running)
        if self.until(self.now, self.calls[index][2]):
            raise Finished
        return tag, output

    def summary(self):
        starts, ends, values = np.array(self.calls).T
        order = ends.argsort()[ends[ends.argsort()] <= self.now]
        best = np.minimum.accumulate(values[order])
        gains = np.flatnonzero(best < np.append(math.inf, best[:-1]))
        return {
            "trace": np.column_stack([ends[order], best])[gains].tolist(),
            "time": self.now,
            "worked": float((np.minimum(ends, self.now) - starts).sum() / self.count),
        }


def pymoo_problem(case, call):
    """`call` gives the outputs of a whole batch."""

    class Simulated(PymooProblem):
        def _evaluate(self, X, out, *args, **kwargs):
            outputs = call(X)
            if isinstance(outputs[0], tuple):
                out["F"], out["G"], out["H"] = map(np.array, zip(*outputs, strict=True))
            else:
                out["residuals" if np.ndim(outputs[0]) else "F"] = np.array(outputs)

    sizes = {"n_var": len(case.lower), "n_ieq_constr": case.n_ieq, "n_eq_constr": case.n_eq}
    return Simulated(xl=case.lower, xu=case.upper, **sizes)


def batches(workers, fits, x0, seed, algorithm=None):
    def call(X):
        outputs = []
        for x in X:
            if len(workers.running) == workers.count:
                workers.wait()
            outputs.append(workers.start(x))
        while workers.running:
            workers.wait()
        return outputs

    solve = hybridplug.least_squares if fits else hybridplug.minimize
    algorithm = algorithm or hybridplug.preset("auto", batch_size=workers.count)
    budget = measure.CALLS_PER_VARIABLE * len(x0)
    solve(pymoo_problem(workers.case, call), algorithm, x0=x0, budget=budget, seed=seed)


def asynchronous(workers, fits, x0, seed, algorithm="auto"):
    outputs = []
    problem = pymoo_problem(workers.case, lambda X: [outputs.pop()])
    objective = Objective(problem, Goal.fit(None)) if fits else Objective(problem)

    class Clocked(Stream):
        def __init__(self):
            pass

        def capacity(self):
            return workers.count

        def start(self, batch):
            workers.start(batch.X[0], batch)

        def collect(self, block):
            if not (block and workers.running):
                return []
            batch, output = workers.wait()
            outputs.append(output)
            batch.finish(0, objective.call(batch.X[0]))
            return [batch]

        def close(self):
            pass

    solve = hybridplug.least_squares if fits else hybridplug.minimize
    solve(problem, algorithm, x0=x0, budget=10**6, seed=seed, workers=Clocked(), asynchronous=True)


def one_number(output, seen):
    """These peers cannot rank NaN, so they are shown the worst value so far instead."""
    value = measure.true_value(output[0] if isinstance(output, tuple) else output)
    if value < math.inf:
        seen.append(value)
    return value if value < math.inf else max(seen, default=1e30)


def dycors(workers, fits, x0, seed):
    from poap.strategy import EvalRecord

    lower, width, seen = workers.case.lower, workers.case.upper - workers.case.lower, []
    budget = measure.CALLS_PER_VARIABLE * len(x0) + 2 * workers.count
    rng = np.random.default_rng(seed)
    start = (x0 - lower) / width
    strategy = None
    while True:
        while len(workers.running) < workers.count:
            if strategy is None:
                options = {"workers": workers.count, "asynchronous": True}
                strategy = dycors_strategy(None, start, budget, rng, **options)
            try:
                proposal = strategy.propose_action()
            except np.linalg.LinAlgError:
                # Its surrogate breaks down when points coincide. A solver that stops starts again.
                strategy, start = None, rng.random(len(x0))
                continue
            if not proposal or proposal.action != "eval":
                break
            proposal.record = EvalRecord(proposal.args)
            proposal.accept()
            workers.start(lower + width * proposal.args[0], proposal.record)
        if not workers.running:
            return
        record, output = workers.wait()
        record.complete(one_number(output, seen))


def tpe(workers, fits, x0, seed):
    import optuna

    optuna.logging.disable_default_handler()
    case, seen = workers.case, []
    limits = (lambda trial: trial.user_attrs["limits"]) if case.n_ieq + case.n_eq else None
    sampler = optuna.samplers.TPESampler(
        seed=seed, multivariate=True, constant_liar=True, constraints_func=limits
    )
    study = optuna.create_study(sampler=sampler)
    ranges = map(optuna.distributions.FloatDistribution, case.lower, case.upper)
    space = {f"x{i}": one for i, one in enumerate(ranges)}
    study.enqueue_trial(dict(zip(space, x0.tolist(), strict=True)))
    while True:
        while len(workers.running) < workers.count:
            trial = study.ask(space)
            workers.start([trial.params[name] for name in space], trial)
        trial, output = workers.wait()
        if limits:
            missed = np.append(output[1], np.abs(output[2]) - measure.EQUALITY_TOLERANCE)
            trial.set_user_attr("limits", np.nan_to_num(missed, nan=1e30, posinf=1e30).tolist())
        study.tell(trial, one_number(output, seen))


def run(solver, kind, problem, count, seed, until):
    case = problem.case
    starts, durations = np.random.default_rng([zlib.crc32(problem.name.encode()), seed]).spawn(2)
    workers = Workers(case, count, durations, until)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Finished):
        solver(workers, kind == "fitting", starts.uniform(case.lower, case.upper), seed)
    return workers.summary()


def first_time(trace, level):
    return next((time for time, value in trace if value <= level), math.inf)


def compare(kind, problem, count, seed, solvers):
    """Figures of one problem and seed. `solvers` is {name: (key in the cache, solver or None)}."""
    lucky, dim = cache.lucky(kind, problem)
    targets = measure.Measure().targets(problem.best, lucky)
    # The time in which workers that never wait would make 50 calls a variable.
    deadline = measure.CALLS_PER_VARIABLE * dim * MEAN_DURATION / count

    def kept(name, until):
        key, solver = solvers[name]
        compute = solver and partial(run, solver, kind, problem, count, seed, until)
        return cache.kept(f"{key}/clock-{name}-{kind}-{problem.name}-{count}-{seed}", compute)

    def solved(now, value):
        return value <= targets[-1]

    runs, figures = {"batches": kept("batches", solved)}, {}
    if waited := runs["batches"]:
        final = min((value for _, value in waited["trace"]), default=math.inf)
        goal, reached = min((t for t in targets if final <= t), default=final), []

        def done(now, value):
            reached.append(value <= goal)
            return solved(now, value) or (now > deadline and (any(reached) or now > waited["time"]))

        if runs.setdefault("free", kept("free", done)) and goal < math.inf:
            figures["ratio"] = first_time(runs["free"]["trace"], goal) / waited["time"]
    for name in ("tpe",) if kind == "constrained" else ("tpe", "dycors"):
        runs[name] = kept(name, lambda now, value: solved(now, value) or now > deadline)
    for name, one in runs.items():
        if one:
            figures[f"{name} busy"] = one["worked"] / one["time"]
            figures[name] = np.mean([first_time(one["trace"], t) <= deadline for t in targets])
    return figures


def problems_of(kind, half, most_variables):
    def bbob(function):
        case = from_ioh(function, 5, 1 if half == "report" else 11)
        return measure.Case(case.gap, case.lower, case.upper)

    if kind == "bbob":
        return [measure.Problem(f"f{f}-{half}", half, 0.0, partial(bbob, f)) for f in BBOB]
    return [p for p in SUITES[kind].problems(half) if cache.lucky(kind, p)[1] <= most_variables]


def row_of(results):
    def column(name):
        return np.array([figures[name] for figures in results if name in figures])

    def mean(name, form):
        return format(column(name).mean(), form) if len(column(name)) == len(results) else ""

    ratios, shares = column("ratio"), ("free", "batches", "dycors", "tpe")
    # A run that never gets there counts as infinitely slow.
    times = (
        [f"{np.median(ratios):.0%}", f"{np.mean(ratios <= 0.6):.0%}"] if len(ratios) else [""] * 2
    )
    busy = [mean("batches busy", ".0%"), mean("free busy", ".0%")]
    return [str(len(results)), *busy, *times, *(mean(name, ".2f") for name in shares)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--workers", nargs="+", type=int, default=[8, 32])
    parser.add_argument("--half", choices=["report", "tune"], default="report")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--variables", type=int, default=8, help="leave out larger problems")
    everyone = ["auto", "dycors", "tpe"]
    parser.add_argument("--run", nargs="*", choices=everyone, default=everyone)
    options = parser.parse_args()
    own = "auto" in options.run
    solvers = {
        "batches": (cache.own_key(), own and batches),
        "free": (cache.own_key(), own and asynchronous),
        "dycors": ("dycors", "dycors" in options.run and dycors),
        "tpe": ("tpe", "tpe" in options.run and tpe),
    }
    solvers = {name: (key, solver or None) for name, (key, solver) in solvers.items()}
    rows = []
    for kind in options.suites:
        problems = problems_of(kind, options.half, options.variables)
        for count in options.workers:
            seeds = range(1, options.seeds + 1)
            results = [compare(kind, p, count, s, solvers) for s in seeds for p in problems]
            rows.append([kind, str(count), *row_of(results)])
    times = ["time to the batches' value", "runs within 60%"]
    shares = ["targets: asynchronous", "batches", "DYCORS", "TPE"]
    print_table(["", "workers", "runs", "busy: batches", "asynchronous", *times, *shares], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
