import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hybridplug
from hybridplug import Campaign, Choice, InputError, JournalError, Real, StopReason, read_journal
from tests.helpers import BOX, bowl


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lab.db"


def work(open_campaign, function=bowl, out=3, lose=lambda trial: False):
    """Keeps `out` points under way, and tells them in a shuffled order. Returns all asked."""
    rng, running, asked = np.random.default_rng(0), [], []
    while True:
        new = open_campaign().ask(out - len(running))
        asked += new
        running += new
        if not running:
            return asked
        trial = running.pop(rng.integers(len(running)))
        if not lose(trial):
            open_campaign().tell(trial.id, function(trial.x))


@pytest.mark.parametrize("algorithm", ["auto", "pso-kmeans-anms"])
def test_a_new_process_for_each_step_asks_what_one_process_would(tmp_path, algorithm):
    options = {"bounds": BOX, "budget": 14, "seed": 1, "algorithm": algorithm}
    kept = Campaign(tmp_path / "kept.db", **options)
    one = work(lambda: kept)
    many = work(lambda: Campaign(tmp_path / "anew.db", **options))
    assert [trial.id for trial in one] == list(range(1, 15))
    np.testing.assert_array_equal([t.x for t in one], [t.x for t in many])
    assert len({trial.x.tobytes() for trial in one}) == 14
    result = kept.result()
    assert (result.n_eval, result.stop_reason) == (14, StopReason.BUDGET)
    assert result.F[0] == min(bowl(trial.x) for trial in one) == bowl(result.X)


def test_the_search_goes_on_past_points_that_are_never_told(path):
    campaign = Campaign(path, bounds=BOX, budget=110, seed=1, algorithm="anms")
    asked = work(lambda: campaign, out=1, lose=lambda trial: trial.id in (2, 30))
    assert len(asked) == 110
    assert [trial.id for trial in campaign.pending()] == [2, 30]
    result = campaign.result()
    assert result.F[0] < 1e-3
    assert "2 of the asked points" in result.message
    campaign.tell(2, -1.0)
    assert campaign.result().F[0] == -1


def test_names_outputs_limits_failures_and_unasked_points(path):
    def campaign(options=("oak", "ash")):
        variables = {"wall": Real(0.5, 4, step=0.5), "wood": Choice(options)}
        described = {"objective": "life", "constraints": {"mass": (None, 3)}, "goal": "maximize"}
        return Campaign(path, bounds=variables, seed=1, **described)

    first, second, third = campaign().ask(3)
    campaign().tell(second.id, {"life": 9.0, "mass": 5.0})
    campaign().tell(first.id, failed="the oven broke")
    assert campaign(["ash", "oak"]).pending() == [third]
    campaign(["ash", "oak"]).add(
        {"wall": 2.5, "wood": "ash"}, {"life": 4.0, "mass": 3.0, "by": "Q"}
    )
    campaign().tell(third.id, {"life": 2.0, "mass": 1.0})
    result = campaign().result()
    assert (result.X, result.F[0], result.n_failed) == ({"wall": 2.5, "wood": "ash"}, 4, 1)
    assert (result.outputs["by"], result.success) == ("Q", False)
    assert read_journal(path).messages[1] == "the oven broke"


def test_a_wrong_tell_is_refused_and_changes_nothing(path):
    campaign = Campaign(path, bounds={"a": (0, 1)}, objective="cost")
    with pytest.raises(JournalError, match="Ask for a point first"):
        campaign.tell(1, {"cost": 1})
    campaign.ask(2)
    campaign.tell(1, {"cost": 1})
    wrong = {
        "already told": (1, {"cost": 0}),
        "No point has the id 3": (3, {"cost": 0}),
        "Did you mean 'cots'": (2, {"cots": 0}),
        "a string": (2, {"cost": "low"}),
        "either": (2, None),
    }
    for cause, (number, value) in wrong.items():
        with pytest.raises(InputError, match=cause):
            campaign.tell(number, value)
    with pytest.raises(JournalError, match="its variables are"):
        Campaign(path, bounds={"b": (0, 1)}, objective="cost").ask()
    assert read_journal(path).F.tolist() == [1]


TELLER = """
import sys, hybridplug
campaign = hybridplug.Campaign(sys.argv[1], bounds=[(-5, 5)] * 2)
for number in range(1, 13):
    try:
        campaign.tell(number, float(number))
        print(number)
    except hybridplug.InputError:
        pass
"""


def test_tells_at_once_lose_nothing_and_each_id_counts_once(path):
    Campaign(path, bounds=BOX, algorithm="ga").ask(12)

    def teller(_):
        done = subprocess.run([sys.executable, "-c", TELLER, path], capture_output=True, check=True)
        return [int(word) for word in done.stdout.split()]

    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(teller, range(2))
    assert sorted(first + second) == sorted(read_journal(path).F) == list(range(1, 13))


def test_other_settings_begin_a_new_search_that_repeats_no_point(path):
    grid = {"bounds": [(0, 2)] * 2, "integrality": True}
    asked = Campaign(path, seed=1, algorithm="ga", **grid).ask(4)
    asked += Campaign(path, seed=2, algorithm="pso-classic", **grid).ask(20)
    assert len(asked) == len({trial.x.tobytes() for trial in asked}) == 9


def test_a_noisy_campaign_reports_the_mean_of_repeats(path):
    rng = np.random.default_rng(1)
    campaign = Campaign(path, bounds=BOX, budget=50, seed=1, noisy=True, algorithm="ga")
    work(lambda: campaign, lambda x: bowl(x) + rng.normal(), out=2)
    result, journal = campaign.result(), read_journal(path)
    repeats = journal.F[np.array(journal.columns()["phase"]) == "estimate"]
    assert len(repeats) >= 4
    assert result.F[0] == pytest.approx(repeats.mean())


def test_minimize_goes_on_from_a_campaigns_journal(path):
    campaign = Campaign(path, bounds=BOX, budget=6, seed=1, algorithm="ga")
    work(lambda: campaign)
    assert hybridplug.minimize(bowl, "anms", bounds=BOX, budget=9, journal=path).n_replayed == 6
