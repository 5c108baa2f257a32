"""Tables and curves from {solver's label: {(problem's name, seed): run}}."""

import numpy as np

from tests.benchmarks.peers.report import print_table


def by_problem(runs, name):
    return np.array([run["curve"] for (problem, _), run in runs.items() if problem == name])


def complete(results, names):
    """The solvers that have at least one run of every problem."""
    return {
        label: runs
        for label, runs in results.items()
        if all(len(by_problem(runs, name)) for name in names)
    }


def summary(runs, names):
    """The mean curve, and the standard error of its area that comes from the seeds."""
    curves = [by_problem(runs, name) for name in names]
    variances = [c.mean(axis=1).var(ddof=1) / len(c) if len(c) > 1 else np.nan for c in curves]
    return np.mean([c.mean(axis=0) for c in curves], axis=0), np.sum(variances) ** 0.5 / len(names)


def print_summary(results, names):
    results = complete(results, names)
    summaries = {label: summary(runs, names) for label, runs in results.items()}
    rows = []
    for label, (curve, error) in summaries.items():
        runs = results[label].values()
        own = 1e3 * sum(run["own_seconds"] for run in runs) / sum(run["calls"] for run in runs)
        cells = [f"{curve.mean():.3f} ± {error:.3f}", f"{curve[-1]:.2f}"]
        rows.append([label, *cells, f"{len(runs) / len(names):.3g}", f"{own:.1f}"])
    print_table(["", "area", "final", "seeds", "own ms per call"], rows)
    peers = {label: (c.mean(), error) for label, (c, error) in summaries.items() if label != "auto"}
    if peers and "auto" in summaries:
        (curve, error), leader = summaries["auto"], max(peers, key=peers.get)
        area, peer_error = peers[leader]
        ratio = curve.mean() / area
        noise = ratio * np.hypot(error / curve.mean(), peer_error / area)
        print(f"\nauto has {ratio:.2f} ± {noise:.2f} times the area of the best peer, {leader}.")


def print_problems(results, names):
    def cell(curves):
        return f"{curves.mean():.2f} / {curves[:, -1].mean():.2f}" if len(curves) else ""

    rows = [[name, *(cell(by_problem(runs, name)) for runs in results.values())] for name in names]
    print_table(["area / final", *results], rows)


def plot(panels, path):
    """`panels` is {title: (results, names of the problems, budgets per variable)}."""
    from matplotlib.figure import Figure

    columns = -(-len(panels) // 2)
    figure = Figure(figsize=(0.5 + 3.3 * columns, 6), layout="constrained")
    grid = figure.subplots(2, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (title, (results, names, budgets)) in zip(grid.T.flat, panels.items(), strict=False):
        for label, runs in complete(results, names).items():
            style = {"color": "k", "lw": 2.2} if label == "auto" else {"lw": 1.1}
            axes.semilogx(budgets, summary(runs, names)[0], label=label, **style)
        axes.set(title=title, xlim=(2, 50), ylim=(0, 1))
        axes.set_xticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, frameon=False)
    figure.supxlabel("calls per variable")
    figure.supylabel("share of targets reached")
    figure.savefig(path, dpi=100)
