"""Tables and curves from {label: {(suite, dim): {(function, instance): hits}}}."""

from .measure import BUDGETS_PER_DIMENSION, area_and_final, curve
from .suites import SUITES


def title(column):
    return f"{column[1]}-D" if column[0] == "bbob" else f"{column[0]}, {column[1]}-D"


def cell(runs, dim, wanted=0):
    """area / final, and the number of instances where it is below the `wanted` one."""
    if not runs:
        return ""
    area, final = area_and_final(list(runs.values()), dim)
    count = len({instance for _, instance in runs})
    text = f"{area:.3f} / {final:.2f}".replace("0.", ".")
    return text if count >= wanted else f"{text} ({count})"


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(row), "|")


def print_summary(results, columns, wanted):
    rows = [
        [label, *(cell(runs[column], column[1], wanted) for column in columns)]
        for label, runs in results.items()
        if any(runs.values())
    ]
    print_table(["area / final", *map(title, columns)], rows)


def print_losses(results, columns):
    """The functions on which a peer has more area than `auto`, on the instances both have run."""
    rows = []
    for column in columns:
        suite, dim = column
        for function in SUITES[suite][0]:
            contests = []
            for label, runs in results.items():
                ours = results["auto"][column]
                if shared := [key for key in runs[column] if key[0] == function and key in ours]:
                    own, other = (
                        area_and_final([side[key] for key in shared], dim)[0]
                        for side in (ours, runs[column])
                    )
                    contests.append((other - own, own, other, label))
            if contests and max(contests)[0] > 0.01:
                _, own, other, label = max(contests)
                rows.append([title(column), function, f"{own:.2f}", f"{other:.2f}", label])
    print_table(["", "function", "area of auto", "of the best peer", "peer"], rows)


def plot(results, columns, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1 + 2.3 * len(columns), 3.5), layout="constrained")
    panels = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    lines = {}
    for axes, column in zip(panels, columns, strict=True):
        for number, (label, runs) in enumerate(results.items()):
            if runs[column]:
                style = (
                    {"color": "k", "lw": 2.2}
                    if label == "auto"
                    else {"color": f"C{number}", "lw": 1.1}
                )
                shares = curve(list(runs[column].values()), column[1])
                (lines[label],) = axes.semilogx(BUDGETS_PER_DIMENSION, shares, **style)
        axes.set(title=title(column), xlabel="evaluations / D", xlim=(1, 1000), ylim=(0, 1))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("share of targets reached")
    figure.legend(
        lines.values(),
        lines,
        loc="outside lower center",
        ncols=min(5, len(columns) + 1),
        frameon=False,
        fontsize=8,
    )
    figure.savefig(path, dpi=100)
