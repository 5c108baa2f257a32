"""Whatever features are mixed, every reader gives the answer that brute force gives.

Each draw is a made-up problem and a way of working on it. For more: DRAWS=3000 pytest THIS_FILE
"""

import csv
import json
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE
from scipy.optimize import LinearConstraint, NonlinearConstraint
from typer.testing import CliRunner

import hybridplug
from hybridplug import Campaign, Choice, Integer, Real, read_journal
from hybridplug._cli.app import build_app

pytestmark = pytest.mark.filterwarnings("ignore::hybridplug.RunWarning")
PRICES = {"oak": 0.0, "=ash": 0.4, "7": -0.3}
FIRST = int(os.environ.get("FIRST_DRAW", "0"))


class Simulator:
    """Keeps its own log, of each call's variables and of all that it could have returned."""

    def __init__(self, draw, seed):
        self.named, self.bare = draw.random() < 0.6, draw.choice([None] * 4 + ["cost", "misfit"])
        self.noise, self.digits = draw.choice([0, 0, 0, 0.05]), draw.choice([0, 12, 12])
        self.fragile, self.complex = draw.random() < 0.4, draw.random() < 0.2
        self.has_coat = (
            self.named and seed % 2 == 1
        )  # an ordered choice, and a conditional variable
        self.hours = np.linspace(0, 1, draw.choice([4, 130]))
        self.log, self.fuse, self.uneven = [], [], []
        self.rng = np.random.default_rng(seed)

    def __call__(self, point):
        if self.fuse and len(self.log) >= self.fuse[0]:
            self.fuse.clear()
            raise KeyboardInterrupt
        x = self.values(point)
        if self.uneven:
            time.sleep(0.002 * (hash(x[:2]) % 3))
        self.log.append((x, outputs := self.outputs(*x)))
        if outputs is None:
            raise RuntimeError("no mesh")
        return outputs[self.bare] if self.bare else outputs

    def values(self, point):
        if not self.named:
            return (*map(float, point), "oak")
        assert ("d" in point) == (self.has_coat and point["c"] != "7")
        return tuple(point[k] for k in "abcd" if k in point)

    def outputs(self, a, b, c, d=0):
        if self.fragile and 2.0 < a < 2.3:
            return None
        noise = self.noise * self.rng.normal(size=3) + d / 1000
        misfit = a * self.hours + 0.2 * b + PRICES[c] - np.sin(2 * self.hours) - 1 + noise[2]
        return {
            "cost": round((a - 1) ** 2 + 0.1 * (b - 4) ** 2 + PRICES[c] + noise[0], self.digits),
            "life": np.nan if self.fragile and b == 3 else round(a + np.sin(b), self.digits),
            "sag": 3 / (a + 0.2 * b + 0.5) + noise[1],
            "stress": (1 + self.hours) * (4 - a + PRICES[c]),
            "misfit": misfit + 1j * (a - 1) * self.hours if self.complex else misfit,
            "note": f"={c}",
        }


@dataclass(frozen=True)
class Question:
    simulator: Simulator
    goal: str
    output: str
    weights: np.ndarray | None
    a: tuple
    b: tuple
    c: tuple
    limits: dict

    @classmethod
    def drawn(cls, draw, simulator):
        output = simulator.bare or draw.choice(["cost", "life", "misfit"])
        goal = "least_squares" if output == "misfit" else draw.choice(["minimize", "maximize"])
        weighted = output == "misfit" and draw.random() < 0.6
        weights = np.array([draw.choice([0, 1, 3]) for _ in simulator.hours]) + simulator.hours
        limits = {"sum": draw.uniform(4, 9), "product": draw.uniform(4, 12)}
        if not simulator.bare:
            limits["sag"] = draw.uniform(0.9, 2)
            limits["stress"] = draw.choice([6.0, 4 + 2 * simulator.hours])
        return cls(
            simulator,
            goal,
            output,
            weights if weighted else None,
            draw.choice([(0, 3), (0, 3), (0.5, 1.7), (1.5, 4)]),
            draw.choice([(0, 6), (0, 6), (2, 5)]),
            tuple(draw.sample(list(PRICES), draw.choice([2, 3, 3])))
            if simulator.named
            else ("oak",),
            {name: limit for name, limit in limits.items() if draw.random() < 0.35},
        )

    def changed(self, draw):
        other = Question.drawn(draw, self.simulator)
        groups = [("goal", "output", "weights"), ("a", "b"), ("c",), ("limits",)]
        names = [name for group in draw.sample(groups, draw.choice([1, 2])) for name in group]
        return replace(self, **{name: getattr(other, name) for name in names})

    def options(self):
        named, limits = self.simulator.named, dict(self.limits)
        bounds = {"a": Real(*self.a), "b": Integer(*self.b), "c": Choice(self.c)}
        if self.simulator.has_coat:
            bounds["c"] = Choice([c for c in PRICES if c in self.c], ordered=True)
            bounds["d"] = Integer(1, 300, log=True, when={"c": [c for c in self.c if c != "7"]})
        constraints = []
        if "sum" in limits:
            constraints += [
                LinearConstraint(
                    [[1, 1, 0, 0][: 2 + named + self.simulator.has_coat]], ub=limits.pop("sum")
                )
            ]
        if "product" in limits:
            function = (lambda p: p["a"] * p["b"]) if named else np.prod
            constraints += [NonlinearConstraint(function, -np.inf, limits.pop("product"))]
        constraints += [{name: (None, limit)} for name, limit in limits.items()]
        return {
            "bounds": bounds if named else [bounds["a"], bounds["b"]],
            "objective": None if self.simulator.bare else self.output,
            "constraints": constraints,
            "noisy": self.simulator.noise > 0,
        } | ({} if self.weights is None else {"weights": self.weights})

    def solve(self, *args, **options):
        return getattr(hybridplug, self.goal)(self.simulator, *args, **self.options(), **options)

    def allows(self, x):
        return self.a[0] <= x[0] <= self.a[1] and self.b[0] <= x[1] <= self.b[1] and x[2] in self.c

    def value(self, outputs):
        if self.goal != "least_squares":
            return outputs[self.output]
        return np.sum(
            np.abs(outputs["misfit"] * (1 if self.weights is None else self.weights)) ** 2
        )

    def violation(self, x, outputs):
        values = outputs | {"sum": x[0] + x[1], "product": x[0] * x[1]}
        return sum(np.maximum(values[k] - limit, 0).sum() for k, limit in self.limits.items())

    def check(self, log, point, f, cv, error=None):
        """That this is the answer to the calls in the log."""
        calls = [(x, out) for x, out in log if out and self.allows(x)]
        calls = [(x, out) for x, out in calls if np.isfinite(self.value(out))]
        if not calls:
            assert point is None
            return
        x = self.simulator.values(point)
        there = [out for at, out in calls if at == x]
        values = [self.value(out) for out in there]
        if error is None:
            sign = -1 if self.goal == "maximize" else 1
            least, best = min((self.violation(*c), sign * self.value(c[1])) for c in calls)
            assert (cv, sign * f) == pytest.approx((least, best), rel=1e-9, abs=1e-12)
            assert pytest.approx(f, rel=1e-9, abs=1e-12) in values
            return
        # A mean: of some consecutive calls at the point, judged by their mean outputs.
        spans = [(i, j) for j in range(len(values), 0, -1) for i in range(j)]
        for i, j in (s for s in spans if np.isclose(np.mean(values[slice(*s)]), f, 1e-9, 1e-12)):
            means = {k: np.mean([out[k] for out in there[i:j]], axis=0) for k in ("sag", "stress")}
            if np.isclose(self.violation(x, means), cv, 1e-9, 1e-12):
                return
        pytest.fail(f"{f} with the violation {cv} is no mean of the calls at {x}")

    def check_result(self, log, result):
        valid = result.F is not None
        f, cv = (result.F[0], result.CV[0]) if valid else (None, None)
        self.check(log, result.X, f, cv, result.standard_error)
        if valid and self.goal == "least_squares" and not self.simulator.noise:
            assert result.residuals @ result.residuals == pytest.approx(f)


def same_point(a, b):
    return a == b if isinstance(a, dict) or a is None else np.array_equal(a, b)


def check_readers(question, result, path, with_page):
    """The journal, its report and its CSV say what the result says."""
    journal, table = read_journal(path), path.with_suffix(".csv")
    assert same_point(result.X, next(iter(journal.best_points(1)), None))
    assert same_point(result.X, next(iter(result.evaluations.best_points(1)), None))
    words = ["report", str(path), "--csv", str(table), "--json"]
    words += ["--output", str(path.with_suffix(".html"))] * with_page
    said = json.loads(CliRunner().invoke(APP, words, catch_exceptions=False).stdout)["journal"]
    told = result.to_dict()
    for key in ("f", "cv", "active", "standard_error"):
        assert said[key] == told[key], key
    assert said["point" if question.simulator.named else "x"] == told["x"]
    with table.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["cv"]]
    if rows and result.standard_error is None:
        sign = -1 if question.goal == "maximize" else 1
        best = min((float(row["cv"]), sign * float(row["f"])) for row in rows)
        assert best == (result.CV[0], sign * result.F[0])


APP = build_app()


def drawn_known(draw, question, folder):
    """Sources of known points, from runs that asked other questions, and the log of their calls."""
    simulator, sources = question.simulator, []
    for number in range(draw.choice([0, 0, 1, 2])):
        other, path = question.changed(draw), folder / f"known{number}.db"
        form = draw.choice(["result", "journal", "csv", "frame", "pairs"])
        if form in ("csv", "frame") and not simulator.bare:
            # A table holds only the long vectors that its own question judges.
            limits = other.limits | {"stress": 6.0}
            other = replace(other, goal="least_squares", output="misfit", limits=limits)
        before = len(simulator.log)
        links = sources and form in ("result", "journal") and not isinstance(sources[-1], list)
        chained = sources.pop() if links else None
        options = {"journal": path, "seed": number, "on_error": "skip", "known": chained}
        result = other.solve("ga", budget=6, **options)
        if form == "csv":
            read_journal(path).to_csv(path := path.with_suffix(".csv"))
        pairs = [
            (dict(zip("abcd", x, strict=False)) if simulator.named else x[:2], out)
            for x, out in simulator.log[before:]
            if out and x[2] in question.c
        ]
        if simulator.bare:
            pairs = [(x, out[simulator.bare]) for x, out in pairs]
        forms = {"result": result, "frame": result.evaluations.to_pandas(), "pairs": pairs}
        sources += [forms.get(form, path)] * bool(form != "pairs" or pairs)
    return sources[0] if len(sources) == 1 else sources or None


def work_by_runs(draw, question, folder, known):
    simulator, path, budget = question.simulator, folder / "run.db", 0
    workers = draw.choice([0, 0, 3])
    simulator.uneven += [True] * bool(workers)
    options = {"journal": path, "on_error": "skip", "seed": draw.randrange(9)}
    options["algorithm"] = draw.choice(["auto", "ga", "anms", "pso-kmeans-anms"])
    for step in range(draw.choice([1, 2, 3])):
        question = question.changed(draw) if step and draw.random() < 0.7 else question
        budget += draw.choice([0, 7, 20]) if step else 20
        # The journal remembers the known points.
        again = isinstance(known, hybridplug.Result) and draw.random() < 0.5
        options |= {"budget": budget, "known": known if again or not step else None}
        if not workers and not step and draw.random() < 0.3:
            simulator.fuse.append(len(simulator.log) + draw.randrange(1, 18))
            with suppress(hybridplug.Interrupted):
                question.solve(**options)
            simulator.fuse.clear()
        before = len(simulator.log)
        with ThreadPoolExecutor(workers) if workers else nullcontext() as pool:
            loose = bool(workers) and not simulator.noise and draw.random() < 0.4
            result = question.solve(workers=pool, asynchronous=loose, **options)
        assert all(question.allows(x) for x, _ in simulator.log[before:])
        del simulator.log[before : before + result.n_checks]
        assert len(simulator.log) - before == result.n_eval - result.n_replayed
        assert result.n_eval == len(result.evaluations) <= budget
        if not simulator.noise:
            old = {x for x, out in simulator.log[:before] if out and np.isfinite(out["life"])}
            assert not old & {x for x, _ in simulator.log[before:]}
        question.check_result(simulator.log, result)
        check_readers(question, result, path, with_page=draw.random() < 0.03)


def work_by_campaign(draw, question, folder, known):
    simulator, path, size = question.simulator, folder / "lab.db", draw.choice([1, 3, 8])
    options = {"seed": 1, "known": known, "algorithm": draw.choice(["auto", "ga", "ga"])}
    for budget in (20, 30)[: draw.choice([1, 2])]:
        campaign = Campaign(
            path, goal=question.goal, budget=budget, **question.options(), **options
        )
        while trials := campaign.ask(size):
            assert all(question.allows(simulator.values(trial.x)) for trial in trials)
            for trial in trials if simulator.noise else draw.sample(trials, len(trials)):
                try:
                    campaign.tell(trial.id, simulator(trial.x))
                except RuntimeError as error:
                    campaign.tell(trial.id, failed=str(error))
        result = campaign.result()
        assert result.n_eval == budget
        question.check_result(simulator.log, result)
        check_readers(question, result, path, with_page=False)
        question, options["known"] = question.changed(draw), None


def work_by_study(draw, question):
    simulator = question.simulator
    simulator.log.clear()
    plain = not simulator.named and draw.random() < 0.6
    options = {"goal": question.goal, "seeds": 1, "budget": 20, "on_error": "skip"}
    algorithm = DE(pop_size=6) if plain else "ga"
    (run,) = hybridplug.compare(algorithm, simulator, **question.options(), **options).runs
    assert run["error"] is None
    if run["x"] or not simulator.noise:
        point = run["point"] if simulator.named else run["x"]
        question.check(simulator.log, point, run["f"], run["cv"], run["standard_error"])


@pytest.mark.parametrize("seed", range(FIRST, FIRST + int(os.environ.get("DRAWS", "40"))))
def test_every_reader_gives_the_answer_of_brute_force(seed, tmp_path):
    draw = random.Random(seed)
    question = Question.drawn(draw, Simulator(draw, seed))
    # A study copies its problem, and the copy must write to the same log.
    question.simulator.__deepcopy__ = lambda memo: question.simulator
    known = drawn_known(draw, question, tmp_path)
    work = work_by_campaign if draw.random() < 0.25 else work_by_runs
    work(draw, question, tmp_path, known)
    work_by_study(draw, question)
