"""Other people's parts in a portfolio, in `auto`, and in its pipeline file."""

import re

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA

import hybridplug
from hybridplug import Explore, Hybrid, InputError, Proposer, Refiner, Sample, minimize, preset
from hybridplug.testing import check_part
from hybridplug_plugins.auto import Evolution, Multistart, Portfolio, Restarts, Strategy
from tests.benchmarks import asynchronous as clock
from tests.benchmarks.peers.measure import Finished
from tests.benchmarks.real.measure import Case
from tests.helpers import STORED_FILES, Bowl, Spy, assert_same_run


def rugged(x):
    z = np.cumsum(x - 1.3)
    return float(np.sum(z**2 + 2 - 2 * np.cos(5 * z)))


def run(hybrid, budget, function=rugged, dim=3, solve=minimize, **options):
    hybrid = Hybrid(stages=[hybrid]) if isinstance(hybrid, Portfolio) else hybrid
    return solve(function, hybrid, bounds=[(-5, 5)] * dim, budget=budget, **({"seed": 1} | options))


def phases(result):
    return {phase.name: phase for phase in result.phases}


def first_call(result, name):
    return np.array(result.evaluations.phase_names)[result.evaluations.phase].tolist().index(name)


class Compass(Refiner):
    def refine(self, search, start, scale):
        while scale > 1e-4:
            before = start
            for move in np.vstack([np.eye(search.dim), -np.eye(search.dim)]):
                tried = search.evaluate(start.x + scale * move)[0]
                start = tried if tried.score < start.score else start
            scale /= 1 + (start is before)
        return "its step became too small"


class Oracle(Refiner):
    def refine(self, search, start, scale):
        search.evaluate(search.encode(np.full((1, search.dim), 1.301)))


class Blind(Proposer):
    def propose(self, search):
        while True:
            yield 0.9 + 0.1 * search.rng.random(search.dim)


class ByHand(Strategy):
    def turns(self, search, batch_size):
        while True:
            search.evaluate(search.rng.random((batch_size, search.dim)))
            yield 0.1


EVERY_KIND = {
    "de": "de",
    "anms": "anms",
    "pso-kmeans-anms": "pso-kmeans-anms",
    "tsa-gapso": preset("tsa-gapso", pop_size=10),
    "GA": GA(pop_size=8),
    "Compass": Compass(),
    "Blind": Blind(),
    "sample": Sample("lhs"),
    "ByHand": ByHand(),
}


@pytest.mark.parametrize("batch_size", [1, 4])
def test_every_kind_of_part_competes_under_its_own_name(batch_size):
    spy = Spy(rugged)
    result = run(Portfolio(list(EVERY_KIND.values()), batch_size=batch_size), 400, spy)
    assert len(spy) == result.n_eval == 400
    assert {phase.name for phase in result.phases if phase.n_eval} == set(EVERY_KIND)
    assert sum(phase.n_eval for phase in result.phases) == 400
    assert min(phase.own_best for phase in result.phases) == result.F[0] == min(spy.values)


@pytest.mark.parametrize("dim", [1, 2, 6])
@pytest.mark.parametrize("kind", ["bounds", "constrained", "fit", "noisy"])
def test_each_extra_has_its_first_turn_within_15_calls_per_variable(kind, dim):
    options = {
        "bounds": {},
        "constrained": {"constraints": {"type": "ineq", "fun": lambda x: 1 - x[0]}},
        "fit": {"solve": hybridplug.least_squares, "function": lambda x: np.sin(x) + x / 3 - 2},
        "noisy": {"noisy": True},
    }[kind]
    names = ["de", "pso-kmeans-anms", "Compass", "ByHand", "Blind"]
    hybrid = preset("auto", extra=[EVERY_KIND[name] for name in names])
    result = run(hybrid, 25 * dim, dim=dim, **options)
    assert max(first_call(result, name) for name in names) < 15 * dim


def test_a_good_extra_helps_and_a_useless_one_costs_about_a_quarter():
    helped = run(preset("auto", extra=[Oracle()]), 60)
    assert phases(helped)["Oracle"].n_improved >= 1
    # The opening has taken up what the extra found.
    assert helped.F[0] < phases(helped)["Oracle"].own_best < 0.01 < run("auto", 60).F[0]
    wasted = phases(run(preset("auto", extra=[Blind()]), 200, dim=6))["Blind"]
    assert (wasted.n_improved, wasted.n_eval <= 0.28 * 200) == (0, True)


def test_a_refiner_alone_is_restarted_until_it_finds_the_deepest_valley():
    once = run(Hybrid(refiner=Compass()), 3000, dim=2, x0=[-4, -4])
    assert once.F[0] > 1 > 1e-3 > run(Portfolio([Compass()]), 3000, dim=2, x0=[-4, -4]).F[0]


def test_a_papers_hybrid_reaches_its_refiner_among_others():
    def bowl(x):
        return float(np.sum((x - 1.3) ** 2))

    result = run(Portfolio(["pso-kmeans-anms", Blind()], adaptive=False), 800, bowl, dim=2)
    assert phases(result)["pso-kmeans-anms"].own_best < 1e-9


@pytest.mark.parametrize("stage", [Portfolio, lambda parts, **k: Multistart(*parts, **k)])
def test_a_refiner_that_asks_for_one_point_fills_batches_and_workers(stage):
    sizes = []
    problem = Bowl(3, callback=lambda X, out: sizes.append(len(X)))
    minimize(problem, Hybrid(stages=[stage([Compass()], batch_size=6)]), budget=240, seed=1)
    assert sizes == [6] * 40

    case = Case(rugged, np.full(3, -5.0), np.full(3, 5.0))
    workers = clock.Workers(case, 8, np.random.default_rng(1), lambda now, value: now > 30)
    options = {"filler": None} if stage is Portfolio else {}
    with pytest.raises(Finished):
        clock.asynchronous(
            workers, False, np.ones(3), 1, Hybrid(stages=[stage([Compass()], **options)])
        )
    assert workers.summary()["worked"] > 0.95 * workers.now


@pytest.mark.parametrize("batch_size", [1, 3])
def test_a_journal_resumes_a_run_with_extras_point_for_point(batch_size, tmp_path):
    hybrid = preset("auto", extra=[Compass(), Blind()], batch_size=batch_size)
    spy, journal = Spy(rugged), {"journal": tmp_path / "run.db", "journal_tag": "rugged"}

    def interrupted(x):
        if len(spy) == 70:
            raise KeyboardInterrupt
        return spy(x)

    with pytest.raises(KeyboardInterrupt):
        run(hybrid, 150, interrupted, **journal)
    assert_same_run(run(hybrid, 150, spy, **journal), run(hybrid, 150))
    assert len(spy) == 150


def test_a_campaign_hands_out_the_points_of_an_extra(tmp_path):
    hybrid = preset("auto", extra=[Compass()])
    campaign = hybridplug.Campaign(
        tmp_path / "lab.db", bounds=[(-5, 5)] * 3, algorithm=hybrid, budget=45, seed=1
    )
    while trials := campaign.ask(3):
        for trial in reversed(trials):
            campaign.tell(trial.id, rugged(trial.x))
    result = campaign.result()
    assert (result.n_eval, phases(result)["Compass"].n_eval > 0) == (45, True)
    assert min(phase.own_best for phase in result.phases) == result.F[0]


def test_a_stage_keeps_to_its_share_and_twins_are_told_apart():
    found = phases(run(Portfolio([Sample("uniform", share=0.1), "anms", "anms"]), 300))
    assert found["sample"].n_eval == 30
    assert min(found["anms"].n_eval, found["anms 2"].n_eval) > 0


def test_a_strategys_own_phases_keep_their_entries():
    class Wrapped(Strategy):
        def turns(self, search, batch_size):
            search.run(hybridplug.Refine(Compass()))
            yield 1.0

    found = phases(run(preset("auto", extra=[Wrapped()]), 60))
    assert found["Compass"].n_eval > 0 == found["Wrapped"].n_eval


def test_only_a_stage_that_wraps_a_part_takes_its_name():
    found = phases(run(Portfolio(["model-phase", "local-first", hybridplug.Refine("anms")]), 45))
    assert set(found) == {"portfolio", "model-phase", "local-first", "anms"}


def test_a_population_grows_from_start_to_start():
    sizes = []

    class Short(hybridplug.GlobalPhase):
        def population_size(self, search):
            return 4

        def iterate(self, search, population):
            sizes.append(len(population))
            yield population

    run(Hybrid(stages=[Multistart(Short(), grow=2)]), 70)
    assert sizes == [4, 8, 16, 32]


def test_a_portfolio_with_other_parts_conforms():
    check_part(Portfolio(["de", Compass(), ByHand()], opening=Explore("cma-es", iterations=3)))


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Portfolio([]), "at least one"),
        (lambda: Portfolio(["anmz"]), "Did you mean 'anms'"),
        (lambda: Portfolio([hybridplug.get_part("switch", "spread")]), "cannot search"),
        (lambda: Portfolio([Hybrid(refiner="anms", penalty=10)]), "penalty"),
        (lambda: preset("auto", extra=[{"use": "anms", "stpe": 1}]), "Did you mean 'step'"),
        (lambda: preset("auto", extra=[print]), "not a Part"),
        (lambda: Restarts(part=Evolution()), "cannot search"),
        (lambda: Multistart("anms", grow=2), "needs a global phase"),
    ],
)
def test_what_cannot_compete_is_refused_at_once(build, words):
    with pytest.raises(InputError, match=words):
        build()


@pytest.fixture
def text(tmp_path):
    preset("auto").to_toml(tmp_path / "auto.toml")
    return (tmp_path / "auto.toml").read_text("utf-8")


def from_text(text, tmp_path):
    (tmp_path / "edited.toml").write_text(text, "utf-8")
    return Hybrid.from_toml(tmp_path / "edited.toml")


def test_the_file_of_auto_names_its_parts_and_gives_the_same_run(text, tmp_path):
    parts = "model-search gaussian-process expected-improvement brent-step quasi-newton cma-es "
    parts += "constrained-models gauss-newton slsqp"
    assert set(parts.split()) <= set(re.findall(r'use = "(.*?)"', text))
    assert_same_run(run(from_text(text, tmp_path), 250), run("auto", 250))


@pytest.mark.parametrize(
    ("old", "new", "options"),
    [
        ('"gaussian-process"', '"radial-basis"', {"surrogate": "radial-basis"}),
        (
            '"expected-improvement"',
            '"lower-confidence-bound"',
            {"acquisition": "lower-confidence-bound"},
        ),
        ("strategies = []", 'strategies = ["anms", {use = "ga", pop_size = 6}]', None),
    ],
)
def test_an_edit_of_the_file_takes_effect(old, new, options, text, tmp_path):
    edited = run(from_text(text.replace(old, new), tmp_path), 50)
    options = options or {"extra": ["anms", preset("ga", pop_size=6)]}
    assert_same_run(edited, run(preset("auto", **options), 50))
    assert (edited.evaluations.X != run("auto", 50).evaluations.X).any()


def test_extras_survive_a_file(tmp_path):
    hybrid = preset("auto", extra=["de", "anms", "pso-kmeans-anms", Sample("lhs")])
    hybrid.to_toml(tmp_path / "mine.toml")
    assert Hybrid.from_toml(tmp_path / "mine.toml").stages == hybrid.stages


def test_the_file_that_release_0_2_wrote_for_auto_still_runs():
    result = run(Hybrid.from_toml(STORED_FILES / "pipeline_v1_auto.toml"), 3000, target=1e-8)
    assert result.F[0] <= 1e-8
    assert {"axes", "model-search"} <= set(phases(result))
