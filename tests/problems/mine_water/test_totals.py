import pytest

from hybridplug import InputError

PERIODS = "period,hours,inflow|Mar,744,31000|Apr,720,24000|May,744,15500"
DEMAND = "period,dust,wash,taps|Mar,6200,930,310|Apr,4500,1500,600|May,3100,1240,155"
POOLS = "pool,throughput,chemicals,electricity,SS|raw,20,0.2,0.4,40|fine,10,0.7,0.4,2"
WIDE = (
    "period,dust,wash,taps,{}|Mar,6200,930,310,7440|Apr,4500,1500,600,6600|May,3100,1240,155,4495"
)


@pytest.mark.parametrize(
    "label", ["Grand Total", "Yhteensä", "全年", "2027", "Spring", "Mar-May", ""]
)
def test_a_last_row_that_sums_the_others(site_of, is_plain, label):
    site = site_of(
        periods=f"{PERIODS}|{label},2208,70500", demand=f"{DEMAND}|{label},13800,3670,1065"
    )
    assert "periods.csv, row 5" in is_plain(site)


@pytest.mark.parametrize(
    ("sheets", "places"),
    [
        ({"periods": PERIODS.replace("|Mar", "|Kaikki,2208,70500|Mar")}, ["periods.csv, row 2"]),
        ({"periods": PERIODS + "|Kaikki,,70501"}, ["periods.csv, row 5"]),
        ({"periods": PERIODS + "|Total for the plan,2208,1"}, ["periods.csv, row 5"]),
        ({"demand": DEMAND + "|Kaikki,13800,3670,1065"}, ["demand.csv, row 5"]),
        ({"demand": WIDE.format("Összesen")}, ["demand.csv, column E"]),
        ({"demand": WIDE.format("All") + "|All,13800,3670,1065,18535"}, ["column E", "row 5"]),
        (
            {"demand": WIDE.format("Mine"), "points": "point,SS max|dust,60|wash,5|taps,5|Mine,"},
            ["demand.csv, column E"],
        ),
        (
            {
                "demand": "period,dust,Surface,wash,taps|Mar,6200,1240,930,310"
                "|Apr,4500,2100,1500,600|May,3100,1395,1240,155"
            },
            ["column C: 'Surface' is the sum of 'wash' and 'taps'"],
        ),
        (
            {
                "demand": "point,Mar,Apr,May,Yr|dust,6200,4500,3100,13800"
                "|wash,930,1500,1240,3670|taps,310,600,155,1065|Alt,7440,6600,4495,18535"
            },
            ["column E", "row 5"],
        ),
        (
            {
                "periods": "period,hours,inflow|Mar,744,31000|Q1,744,31000|Apr,720,24000"
                "|May,744,15500|Q2,1464,39500|Year,2208,70500"
            },
            ["row 3", "row 6", "row 7"],
        ),
        ({"pools": POOLS + "|Plant,30,,,"}, ["pools.csv, row 4"]),
        ({"pools": POOLS + "|Plant,30,0.9,0.8,42"}, ["pools.csv, row 4"]),
        ({"points": "point,SS max|dust,60|wash,5|taps,5|Итого,"}, ["points.csv, row 5"]),
        ({"settings": "setting,value|cost weight,0.6|time weight,0.4|Total,1"}, ["row 4"]),
    ],
)
def test_totals_and_subtotals_anywhere(site_of, is_plain, sheets, places):
    notes = is_plain(site_of(**sheets)).splitlines()
    assert len(notes) == len(places)
    assert all(any(place in note and "skipped" in note for note in notes) for place in places)


def test_a_total_may_be_named_after_what_it_sums(site_of):
    site = site_of(
        periods="period,hours,inflow|Month 1,744,900|Month 2,672,500|Months 1-2,1416,1400",
        demand="period,dust,wash,taps|Month 1,1,2,4|Month 2,1,1,1|Months 1-2,2,3,5",
    )
    assert site.periods == ("Month 1", "Month 2")


def test_a_subtotal_among_the_routes(site_of):
    site = site_of(routes="pool,point,distance|fine,wash,100|fine,taps,250|fine,together,350")
    assert site.distance[1, 1:].tolist() == [100, 250]
    assert "routes.csv, row 4" in site.notes[0]


def test_a_total_of_daily_rates_may_be_their_mean(site_of, is_plain):
    site = site_of(
        periods=PERIODS + "|Koko,2208,70500",
        demand="period (t/d),dust,wash,taps|Mar,200,30,10|Apr,150,50,20|May,100,40,5"
        "|Koko,150,40,11.6",
    )
    assert "'Koko' is the sum" in is_plain(site)


@pytest.mark.parametrize(
    ("sheets", "axis", "name"),
    [
        (
            {"demand": WIDE.format("coal"), "points": "point,SS max|dust,60|wash,5|taps,5|coal,50"},
            "points",
            "coal",
        ),
        (
            {
                "points": "point|a1|dust|wash",
                "demand": "period,a1,dust,wash|Mar,1,2,3|Apr,1,2,3|May,2,4,6",
            },
            "points",
            "wash",
        ),
        ({"pools": POOLS + "|deep,30,1.5,1,1"}, "pools", "deep"),
        (
            {"periods": PERIODS + "|Rest,2208,70500", "demand": DEMAND + "|Rest,9000,3000,900"},
            "periods",
            "Rest",
        ),
        (
            {
                "periods": "period,hours,inflow|Week 1,168,900|Week 2,168,900|Weeks 3-4,336,1800",
                "demand": "period,dust,wash,taps|Week 1,1,1,1|Week 2,1,1,1|Weeks 3-4,2,2,2",
            },
            "periods",
            "Weeks 3-4",
        ),
    ],
)
def test_a_sum_by_chance_is_planned_and_noted(site_of, sheets, axis, name):
    site = site_of(**sheets)
    assert name in getattr(site, axis)
    assert any(f"{name!r} equals the sum" in note for note in site.notes)


def test_the_site_can_say_that_a_sum_is_no_total(site_of):
    sheets = {"periods": PERIODS + "|Rest,2208,70500", "demand": DEMAND + "|Rest,13800,3670,1065"}
    assert "'not a total'" in site_of(**sheets).notes[0]
    assert site_of(**sheets, settings="setting,value|not a total,rest").periods[-1] == "Rest"


def test_a_stranger_that_sums_nothing_is_an_error(site_of):
    with pytest.raises(InputError, match="'Kaikki' is not a known period"):
        site_of(demand=DEMAND + "|Kaikki,13800,3670,999")


def test_a_mean_among_months_and_a_total_without_a_heading(site_of, is_plain):
    site = site_of(periods=PERIODS + "|Mean,736,23500", demand=DEMAND + "|Mean,4600,1223,355")
    assert "'Mean' is the others' mean" in is_plain(site)
    assert "column E: this column has no heading" in is_plain(site_of(demand=WIDE.format("")))


def test_a_name_may_hold_the_word_total(site_of):
    site = site_of(
        pools=POOLS + "|total recovery,10,2,2,1",
        points="point|dust|wash|total loss",
        demand="period,dust,wash,total loss|Mar,5,7,7|Apr,5,7,7|May,5,7,7",
    )
    assert (len(site.pools), len(site.points)) == (3, 3)
