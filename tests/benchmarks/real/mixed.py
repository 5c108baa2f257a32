"""Designs that mix choices, whole numbers and sizes.

The models are the textbook ones, and the materials have typical handbook values. Prices are made
up. A case's `kinds` has a letter for each variable: r for real, i for integer, c for a choice.
"""

from functools import partial

import numpy as np

from .constrained import rwco
from .measure import Case, Problem

# Density in kg/m³, Young's modulus and strength in Pa, and price per kg, in no telling order.
METALS = np.array(
    [
        (7850, 210e9, 250e6, 1.0),  # mild steel
        (1800, 45e9, 160e6, 5.0),  # magnesium
        (8500, 100e9, 200e6, 6.0),  # brass
        (2810, 72e9, 480e6, 5.5),  # aluminium 7075
        (7900, 195e9, 215e6, 4.0),  # stainless steel
        (4430, 114e9, 880e6, 25.0),  # titanium
        (7200, 120e9, 150e6, 0.8),  # cast iron
        (2700, 69e9, 270e6, 3.0),  # aluminium 6061
        (7850, 205e9, 900e6, 2.5),  # alloy steel
    ]
)


def _case(call, *variables):
    """Each variable is (kind, lowest, highest), and a choice is ("c", its number of options)."""
    rows = [(kind, 0, ends[0] - 1) if kind == "c" else (kind, *ends) for kind, *ends in variables]
    kinds, lower, upper = zip(*rows, strict=True)
    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    output = call(lower)
    count = len(output[1]) if isinstance(output, tuple) else 0
    return Case(call, lower, upper, count, kinds="".join(kinds))


def _limited(f, *ratios):
    return float(f), np.hstack(ratios) - 1.0, np.zeros(0)


def coating(layers, band, substrate, mirror=False):
    """The mean reflectance of thin films at normal incidence, by their characteristic matrices."""
    indices, waves = np.array([1.63, 2.35, 1.38, 2.05, 1.46, 1.85]), np.linspace(*band, 15)

    def call(x):
        admittance = np.full(len(waves), complex(substrate))
        for n, thickness in zip(indices[x[::2].astype(int)], x[1::2], strict=True):
            t = 1j * np.tan(2 * np.pi * n * thickness / waves)
            admittance = (admittance + n * t) / (1 + admittance * t / n)
        reflected = float(np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))
        return 1 - reflected if mirror else reflected

    return _case(call, *[("c", 6), ("r", 10, 160)] * layers)


def lagging(layers):
    """The yearly cost of a steam pipe's insulation and of the heat that it still loses.

    A material's conductivity rises with temperature, steeply beyond what it is made for.
    """
    k, rise, hottest, price = np.array(
        [
            (0.055, 1.2e-3, 650, 210),  # calcium silicate
            (0.024, 4.0e-3, 130, 110),  # polyurethane
            (0.036, 3.5e-3, 600, 120),  # mineral wool
            (0.020, 1.2e-3, 650, 1500),  # aerogel
            (0.032, 4.5e-3, 300, 70),  # glass wool
            (0.042, 3.0e-3, 430, 190),  # cellular glass
            (0.034, 4.0e-3, 75, 35),  # polystyrene
        ]
    ).T

    def call(x):
        used, radii = x[::2].astype(int), 0.08 + np.append(0, np.cumsum(x[1::2]))
        faces = np.linspace(500.0, 20.0, layers + 1)
        for _ in range(12):
            excess = np.maximum(faces[:-1] - hottest[used], 0) / 100
            conducts = k[used] * (1 + rise[used] * (faces[1:] + faces[:-1]) / 2) * (1 + excess)
            resists = np.log(radii[1:] / radii[:-1]) / (2 * np.pi * conducts)
            loss = 480 / (resists.sum() + 1 / (20 * np.pi * radii[-1]))
            faces = 500 - loss * np.append(0, np.cumsum(resists))
        return float(0.3 * loss + np.pi * np.diff(radii**2) @ (price[used] * (1 + excess)))

    return _case(call, *[("c", 7), ("r", 0.005, 0.1)] * layers)


def cables(count):
    """The yearly cost of feeders and of their losses (Kelvin's law), with a fee for each metal."""
    ohms, price = np.array([(2.8, 9), (1.72, 62), (13.8, 7), (3.3, 8), (2.6, 30), (1.8, 75)]).T
    amps, metres = np.geomspace(40, 400, count), np.linspace(300, 80, count)

    def call(x):
        used, area = x[::2].astype(int), x[1::2]
        losses = 4e-3 * amps**2 * ohms[used] / area
        hot = np.maximum(amps * np.sqrt(ohms[used]) / area**0.7 / 16 - 1, 0)
        each = 4e-4 * price[used] * area + 0.03 * np.sqrt(area) + losses * (1 + hot)
        return float(metres @ each + 20 * len(set(used)))

    return _case(call, *[("c", 6), ("r", 10, 500)] * count)


def stepped_beam(segments):
    """The mass of a cantilever, with the twelve sections of Roustant and others (2020)."""
    inertia = np.array([0.0833, 0.139, 0.380, 0.0796, 0.133, 0.363, 0.0859, 0.136, 0.360, 0.0922])
    inertia = np.append(inertia, [0.138, 0.369])
    depth = np.array([1.0, 1.15, 2.0, 1.13, 1.3, 1.85, 1.2, 1.45, 2.4, 1.5, 1.2, 2.15])
    arms = np.linspace(3, 0, segments + 1)

    def call(x):
        used, area = x[::2].astype(int), x[1::2] * 1e-4
        second = inertia[used] * area**2
        sag = (-np.diff(arms**3) * 2e4 / (3 * 2e11 * second)).sum()
        stress = 2e4 * arms[:-1] * depth[used] * np.sqrt(area) / 2 / second
        return _limited(7850 * 3 / segments * area.sum(), sag / 0.06, stress / 2.2e8)

    return _case(call, *[("c", 12), ("r", 10, 200)] * segments)


def ten_bars(groups, weight=1e5, handling=6.0):
    """The cost of the classic ten-bar truss, whose groups of bars each have a metal and an area."""
    nodes = np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)], dtype=float)
    bars = np.array(
        [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    )
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths, strains = np.hypot(*spans.T), np.zeros((10, 6, 2))
    for side, sign in enumerate((-1, 1)):
        strains[np.arange(10), bars[:, side]] = sign * spans / lengths[:, None] ** 2
    strains, groups = strains.reshape(10, 12)[:, :8], np.array(groups)
    load = -weight * np.array([0, 0, 0, 1, 0, 0, 0, 1])

    def call(x):
        density, modulus, strength, price = METALS[x[::2].astype(int)[groups]].T
        volumes = x[1::2][groups] * 1e-4 * lengths
        moves = np.linalg.solve(strains.T * (modulus * volumes) @ strains, load)
        stress = modulus * np.abs(strains @ moves) / strength
        worst = [stress[groups == group].max() for group in range(groups.max() + 1)]
        return _limited(
            (density * (price + handling)) @ volumes, worst, np.abs(moves).max() / 0.015
        )

    return _case(call, *[("c", 9), ("r", 0.5, 40)] * (groups.max() + 1))


def hollow_shaft():
    """The cost of a drive shaft that must bear its torque, twist little and not whirl."""

    def call(x):
        (density, modulus, strength, price), outer, wall = METALS[int(x[0])], x[1], x[2]
        inner = outer * (1 - 2 * wall)
        area, polar = np.pi / 4 * (outer**2 - inner**2), np.pi / 32 * (outer**4 - inner**4)
        whirl = np.pi / 2 / 1.5**2 * np.sqrt(modulus * polar / 2 / (density * area))
        shear, twist = 2500 * outer / 2 / polar, 2500 * 1.5 / (0.385 * modulus * polar)
        cost = density * area * 1.5 * (price + 20)
        return _limited(cost, shear / (0.29 * strength), twist / 0.12, 80 / whirl)

    return _case(call, ("c", 9), ("r", 0.03, 0.09), ("r", 0.04, 0.3))


def welded_beam():
    """Deb and Goyal's (1997), with four metals and with welds on two sides or on four."""
    metals = [
        (30e3, 30e6, 12e6, 0.1047, 0.0481),
        (8e3, 14e6, 6e6, 0.0489, 0.0224),
        (5e3, 10e6, 4e6, 0.5235, 0.2405),
        (8e3, 16e6, 6e6, 0.5584, 0.2566),
    ]

    def call(x):
        (strength, E, G, welding, price), four, run = metals[int(x[0])], x[1], x[5]
        h, t, b = x[2:5] / 16
        length = run + four * t
        cost = (1 + welding) * h**2 * length + price * t * b * (14 + run)
        polar = 2**0.5 * h * run * ((h + t) ** 2 / 4 + run**2 / 12)
        polar += four * 2**0.5 * h * t * ((h + run) ** 2 / 4 + t**2 / 12)
        radius = max(np.hypot(run, h + t), four * np.hypot(t, h + run)) / 2
        direct, turning = 6000 / (2**0.5 * h * length), 6000 * (14 + run / 2) * radius / polar
        shear = np.sqrt(direct**2 + turning**2 + direct * turning * run / radius)
        buckling = 4.013 * t * b**3 * np.sqrt(E * G) / (6 * 196) * (1 - t / 56 * np.sqrt(E / G))
        bending, sag = 6 * 6000 * 14 / (t**2 * b), 4 * 6000 * 14**3 / (E * t**3 * b)
        return _limited(
            cost, shear / (0.577 * strength), bending / strength, 6000 / buckling, sag / 0.25
        )

    sixteenths = ("i", 1, 32), ("i", 32, 256), ("i", 1, 32)
    return _case(call, ("c", 4), ("c", 2), *sixteenths, ("r", 0.0625, 20))


def pressure_vessel():
    """Sandgren's (1990), with plates in sixteenths of an inch."""

    def call(x):
        (shell, head), r, length = x[:2] / 16, x[2], x[3]
        cost = 0.6224 * shell * r * length + 1.7781 * head * r**2
        cost += shell**2 * (3.1661 * length + 19.84 * r)
        volume = np.pi * r**2 * (length + 4 / 3 * r)
        return _limited(cost, 0.0193 * r / shell, 0.00954 * r / head, 1296000 / volume)

    return _case(call, ("i", 1, 99), ("i", 1, 99), ("r", 10, 200), ("r", 10, 200))


def whole(build, *places):
    """One of the other suites' designs, with some of its variables whole."""
    case = build()
    kinds = "".join("i" if i in places else "r" for i in range(len(case.lower)))
    return Case(case.call, case.lower, case.upper, case.n_ieq, kinds=kinds)


def kernel_machine(data):
    """The error of kernel ridge regression on held-out samples of one of scikit-learn's sets."""
    from sklearn import datasets
    from sklearn.metrics import pairwise_distances

    X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(X))[:170]
    X, y = (X[rows] - X.mean(axis=0)) / X.std(axis=0), (y[rows] - y.mean()) / y.std()
    metrics = ("chebyshev", "euclidean", "cosine", "manhattan")
    distances = [pairwise_distances(X, metric=metric) for metric in metrics]
    kernels = [
        lambda r: np.exp(-r),
        lambda r: 1 / (1 + r**2),
        lambda r: np.maximum(1 - r, 0) ** 2,
        lambda r: np.exp(-(r**2)),
        lambda r: (1 + r) * np.exp(-r),
    ]

    def call(x):
        K = kernels[int(x[0])](distances[int(x[1])][:, :100] / 10 ** x[2])
        weights = np.linalg.solve(K[:100] + 10 ** x[3] * np.eye(100), y[:100])
        return float(np.mean((K[100:] @ weights - y[100:]) ** 2))

    return _case(call, ("c", 5), ("c", 4), ("r", -1, 2.5), ("r", -4, 1))


_speed_reducer = rwco("WeightMinimizationSpeedReducer")


CHOICES = [
    Problem("lens-coating-3", "tune", 0.0012951799, partial(coating, 3, (420, 680), 1.52)),
    Problem("silicon-coating-4", "report", 0.015928379, partial(coating, 4, (400, 1000), 3.8)),
    Problem("mirror-5", "tune", 0.13634152, partial(coating, 5, (500, 620), 1.52, mirror=True)),
    Problem("lagging-3", "report", 66.244827, partial(lagging, 3)),
    Problem("kernel-wine", "tune", 0.048496778, partial(kernel_machine, "wine")),
    Problem("kernel-diabetes", "report", 0.49511332, partial(kernel_machine, "diabetes")),
    Problem("cables-5", "tune", 1880.2339, partial(cables, 5)),
    Problem("stepped-beam-3", "tune", 138.20223, partial(stepped_beam, 3)),
    Problem("ten-bars-4", "report", 209.51706, partial(ten_bars, (0, 1, 0, 1, 2, 2, 3, 3, 3, 3))),
    Problem("hollow-shaft", "tune", 77.556499, hollow_shaft),
    Problem(
        "ten-bars-3", "tune", 217.27455, partial(ten_bars, (0, 1, 0, 1, 1, 1, 2, 2, 2, 2), 3e5, 1.0)
    ),
    Problem("welded-beam", "report", 1.955301, welded_beam),
]
INTEGERS = [
    Problem("pressure-vessel", "tune", 6059.7143, pressure_vessel),
    Problem("speed-reducer", "report", 2994.4245, partial(whole, _speed_reducer, 2)),
]
PROBLEMS = CHOICES + INTEGERS
