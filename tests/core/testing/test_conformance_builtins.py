"""Every registered part passes the public suite."""

import pytest
from pymoo.algorithms.soo.nonconvex.de import DE

import hybridplug
from hybridplug import testing
from hybridplug.testing import check_part
from hybridplug.testing._cases import PLAIN, SUM_FROM_5, Case, holed
from hybridplug.testing._trials import Trials

KINDS = ("sampler", "global_phase", "switch", "refiner", "proposer", "stage")


class Nearby(hybridplug.Proposer):
    """It thinks less than the registered ones, which have their own turn."""

    def propose(self, search):
        while True:
            x = search.rng.random(search.dim)
            yield (x + 3 * search.best.x) / 4 + (x - 0.5) / 4 if search.best else x


# Values for the options that have no default. A part with a new one fails until it is added.
REQUIRED = {
    "algorithm": DE(pop_size=8),
    "criteria": ["spread", "stagnation"],
    "global_phase": "classic-pso",
    "part": "anms",
    "proposer": Nearby(),
    "refiner": "anms",
    "stages": [{"use": "sample", "count": 4}, {"use": "refine", "refiner": "l-bfgs-b"}],
}


# Each of these runs another part's code, except in the checks named. So only those are made anew.
TWINS = {
    ("proposer", "front-search"): ("model-search", {"fronts", "all objectives"}),
    ("refiner", "gauss-newton"): ("constrained-models", {"residuals"}),
    ("stage", "fit-search"): ("constrained-search", {"residuals"}),
}
MIXED = Case("a mix", holed, 3, 30, integers=1, constraints=(SUM_FROM_5,), workers=3)


def build(kind, name):
    options = {}
    while True:
        try:
            return hybridplug.get_part(kind, name, **options)
        except hybridplug.InputError as error:
            (missing,) = (key for key in REQUIRED if f"needs the option {key!r}" in str(error))
            options[missing] = REQUIRED[missing]


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k in KINDS for n in hybridplug.names(k)])
def test_registered_part_conforms(kind, name, monkeypatch):
    if (kind, name) in TWINS:
        own = [check for check in testing.CHECKS if check.name in TWINS[kind, name][1]]
        assert len(own) == len(TWINS[kind, name][1])
        monkeypatch.setattr(testing, "CHECKS", own)
    check_part(build(kind, name))


@pytest.mark.parametrize(("kind", "name"), TWINS)
@pytest.mark.parametrize("case", [PLAIN, MIXED], ids=["plain", "mixed"])
def test_twins_ask_for_the_same_points(kind, name, case):
    twins = (Trials(build(kind, one), timeout=30) for one in (name, TWINS[kind, name][0]))
    first, second = (trials.run(case).points for trials in twins)
    assert first == second != b""


@pytest.mark.parametrize("name", ["gapso", "tsa-gapso"])
def test_components_conform_inside_their_owner(name):
    check_part(hybridplug.preset(name).stages[0].global_phase)
