"""The solvers. Each is solve(problem, budget, seed), where the problem is a `measure.Counter`."""

import functools
import itertools

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy import spatial, stats

import hybridplug

from .best import feasible, scaled


def auto(problem, budget, seed):
    hybridplug.minimize(problem, budget=budget, seed=seed)


def nsga2(problem, budget, seed):
    """The default population of 100 would leave a short run next to no generations."""
    size = 100 if budget >= 100 * problem.n_var else 20
    minimize(problem, NSGA2(pop_size=size), ("n_eval", budget), seed=seed)


def _optuna(sampler, options, problem, budget, seed):
    import optuna

    def objective(trial):
        box = enumerate(zip(problem.xl, problem.xu, strict=True))
        f, g = problem.call([trial.suggest_float(f"x{i}", *ends) for i, ends in box])
        for i, value in enumerate(np.nan_to_num(g, nan=np.inf)):
            trial.set_constraint(f"g{i}", value)
        return f.tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = getattr(optuna.samplers, sampler)(seed=seed, **options)
    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)
    study.optimize(objective, n_trials=budget)


def botorch(problem, budget, seed):
    """qLogNEHVI with few samples and starts. The kernels are fitted anew at every fifth call."""
    import torch
    from botorch.acquisition.multi_objective import logei, objective
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.optim.fit import fit_gpytorch_mll_scipy
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def call(u):
        return np.concatenate(problem.call(problem.xl + u * (problem.xu - problem.xl)))

    torch.manual_seed(seed)
    n, m, kernels = problem.n_var, problem.n_obj, {}
    U = list(stats.qmc.Sobol(n, seed=seed).random(2 * n + 2))
    outputs = [call(u) for u in U]
    for step in range(budget - len(U)):
        Y = np.array(outputs)
        Y = np.where(np.isfinite(Y), Y, Y.max(axis=0, where=np.isfinite(Y), initial=-np.inf))
        Y /= np.where(Y.std(axis=0) > 0, Y.std(axis=0), 1)
        F = Y[feasible(Y[:, :m], Y[:, m:]), :m]
        F = moocore.filter_dominated(F) if len(F) else F
        F = F if len(F) > 1 else Y[:, :m]
        X = torch.tensor(np.array(U))
        model = SingleTaskGP(X, -torch.tensor(Y))  # BoTorch maximises.
        model.load_state_dict(kernels, strict=False)
        if step % 5 == 0:
            likelihood = ExactMarginalLogLikelihood(model.likelihood, model)
            fit_gpytorch_mll_scipy(likelihood.train(), options={"maxiter": 50})
            kernels = {name: value.detach() for name, value in model.named_parameters()}
        acquisition = logei.qLogNoisyExpectedHypervolumeImprovement(
            model.eval(),
            (-F.max(axis=0) - 0.1 * np.ptp(F, axis=0)).tolist(),
            X,
            sampler=SobolQMCNormalSampler(torch.Size([16])),
            objective=objective.IdentityMCMultiOutputObjective(list(range(m))),
            constraints=[lambda y, i=i: -y[..., i] for i in range(m, Y.shape[1])] or None,
        )
        box = torch.tensor([[0.0] * n, [1.0] * n], dtype=X.dtype)
        light = {"options": {"maxiter": 30}, "retry_on_optimization_warning": False}
        U.append(optimize_acqf(acquisition, box, 1, 2, 128, **light)[0][0].numpy())
        outputs.append(call(U[-1]))


def by_hand(problem, budget, seed):
    """`auto` on one objective at a time: each end, then under limits on the other objectives.

    The ends share half of the budget. The limits lie between two points of the front so far: of
    20 random draws, the one farthest from the front's points and from earlier limits is taken.
    """
    rng, m = np.random.default_rng(seed), problem.n_obj
    known, rows, aims = [], [], []

    def simulate(x):
        f, g = problem.call(x)
        known.append((x.copy(), {f"f{i}": f[i] for i in range(m)} | {"g": g}))
        rows.extend([f] if feasible(f[None], g[None])[0] else [])
        return known[-1][1]

    for turn in itertools.count():
        k, calls = turn % m, budget // (2 * m) if turn < m else problem.n_var + 1
        limits = {"g": (None, 0)} if problem.n_ieq_constr else {}
        if turn >= m and rows and len(F := moocore.filter_dominated(np.array(rows))) > 1:
            first, second = F[rng.integers(len(F), size=(2, 20))]
            draws = first + rng.random((20, 1)) * (second - first)
            seen, new = (np.delete(scaled(A, F), k, 1) for A in (np.vstack([F, *aims]), draws))
            aims.append(draws[spatial.KDTree(seen).query(new)[0].argmax()])
            limits |= {f"f{i}": (None, aims[-1][i]) for i in range(m) if i != k}
        hybridplug.minimize(
            simulate,
            bounds=list(zip(problem.xl, problem.xu, strict=True)),
            objective=f"f{k}",
            constraints=limits or None,
            known=list(known) or None,
            budget=min(calls, budget - problem.calls),
            seed=int(rng.integers(1, 2**31)),
        )
        if problem.calls >= budget:
            return


SOLVERS = {
    "nsga2": nsga2,
    "tpe": functools.partial(_optuna, "TPESampler", {}),
    "optuna-gp": functools.partial(_optuna, "GPSampler", {"deterministic_objective": True}),
    "botorch": botorch,
    "by-hand": by_hand,
    "auto": auto,
}
