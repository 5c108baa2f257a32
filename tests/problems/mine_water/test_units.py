import numpy as np
import pytest

from hybridplug import InputError

POOLS = "pool,{},{},{},{}|raw,{},{},{},{}|fine,{},{},{},{}"
DAILY = "Mar,200,30,10|Apr,150,50,20|May,100,40,5"
ACROSS = "dust{},200,150,100|wash{},30,50,40|taps{},10,20,5"
WHOLE = "Mar,6200,930,310|Apr,4500,1500,600|May,3100,1240,155"


def pools(column, heading, first, second):
    columns = {
        "throughput": ("throughput", 20, 10),
        "chemicals": ("chemicals", 0.2, 0.7),
        "electricity": ("electricity", 0.4, 0.4),
        "SS": ("SS", 40, 2),
        column: (heading, first, second),
    }
    return POOLS.format(*np.transpose(list(columns.values())).ravel())


def inflow(heading, *values):
    return "period,hours,{}|Mar,744,{}|Apr,720,{}|May,744,{}".format(heading, *values)


@pytest.mark.parametrize(
    "sheets",
    [
        *(
            {"demand": f"period,dust{unit},wash{unit},taps{unit}|{DAILY}"}
            for unit in (
                " (t/d)",
                "（吨/天）",
                " [m³ d⁻¹]",
                " m3/day",
                " (м³/сут)",
                " (daily)",
                "_tpd",
            )
        ),
        {"demand": f"period,dust,wash,taps|,t/d,m3/Tag,kL per day|{DAILY}"},
        {"demand": f"period,dust,wash,taps|unit,t/d,t/d,t/d|{DAILY}"},
        {"demand": f",t/d,t/d,t/d|period,dust,wash,taps|{DAILY}"},
        {"demand": f"Demand in m3/d||period,dust,wash,taps|{DAILY}"},
        {"demand": f"用水量,,,单位：方/日|period,dust,wash,taps|{DAILY}"},
        {"demand": "point,Mar,Apr,May|" + ACROSS.format(*[" (t/d)"] * 3)},
        {"demand": "point,unit,Mar,Apr,May|" + ACROSS.format(*[",t/d"] * 3)},
        {"demand": "point,Mar (t/d),Apr (t/d),May (t/d)|" + ACROSS.format("", "", "")},
        {"periods": inflow("inflow (10⁴ m³)", 3.1, 2.4, 1.55)},
        {"periods": inflow("inflow/万t", 3.1, 2.4, 1.55)},
        {"periods": inflow("inflow (ML/month)", 31, 24, 15.5)},
        {"periods": inflow("inflow ('000 t)", 31, 24, 15.5)},
        {"periods": inflow("inflow (t/d) (forecast)", 1000, 800, 500)},
        {"periods": "period,hours (days),inflow|Mar,31,31000|Apr,30,24000|May,31,15500"},
        {"pools": pools("throughput", "throughput (m3/d)", 480, 240)},
        {"pools": pools("throughput", "throughput (L/s)", 20 / 3.6, 10 / 3.6)},
        {"pools": "Flows in t/d|" + pools("throughput", "throughput", 480, 240)},
        {"pools": pools("chemicals", "chemicals (元/千吨)", 200, 700)},
        {"pools": pools("chemicals", "chemicals (CNY per 1000 m3)", 200, 700)},
        {
            "pools": pools("electricity", "electricity (kWh/m³)", 0.8, 0.8),
            "settings": "setting,value|electricity price (CNY/MWh),500",
        },
        {"settings": "setting,value,unit|upkeep,16,cents/t|cost weight (%),60|time weight,40 %"},
        {
            "pools": pools("SS", "SS (mg/L)", 40, 2),
            "points": "point,SS max (g/L)|dust,0.06|wash,0.005|taps,0.005",
        },
    ],
    ids=str,
)
def test_a_certain_unit_is_converted_and_noted(site_of, is_plain, sheets):
    assert "converted" in is_plain(site_of(**sheets))


@pytest.mark.parametrize(
    "sheets",
    [
        *(
            {"periods": inflow(f"inflow ({unit})", 1, 2, 3)}
            for unit in (
                "gal",
                "gpm",
                "km3",
                "Mt",
                "ml",
                "104 m3",
                "t/shift",
                "m3/m",
                "truckloads",
                "%",
            )
        ),
        *(
            {"pools": pools("throughput", f"throughput ({u})", 1, 2)}
            for u in ("t", "t/month", "kW")
        ),
        *(
            {"pools": pools("chemicals", f"chemicals ({u})", 1, 2)}
            for u in ("kg/t", "mg/L", "CNY/h")
        ),
        {"pools": pools("electricity", "electricity (kWh/t)", 1, 2)},
        {
            "pools": pools("chemicals", "chemicals (€/t)", 1, 2),
            "settings": "setting,value|currency,USD",
        },
        {
            "pools": pools("SS", "SS (NTU)", 1, 2),
            "points": "point,SS max (mg/L)|dust,1|wash,1|taps,1",
        },
        {"pools": pools("SS", "SS (g/L)", 0.04, 0.002)},
        {"periods": inflow("inflow (t/d)", 1, 2, 3).replace("720", "500")},
        {
            "periods": inflow("inflow (zq flow)", 1, 2, 3),
            "settings": "setting,value|format version,2",
        },
        {"settings": "setting,value|cost weight,70|time weight,30%"},
        {"periods": "period,hours (h/d),inflow|Mar,24,1|Apr,24,1|May,24,1"},
        {"pools": "Amounts in kt|" + pools("SS", "SS", 40, 2)},
        {"points": "point,SS max,unit|dust,60,g/L|wash,5,|taps,5,"},
        {"routes": "pool,point,distance,unit|raw,dust,900,m|fine,dust,1,km"},
        {"demand": f"Demand (gallons)|period,dust,wash,taps|{DAILY}"},
        {"demand": f"Daily demand (t)|period,dust,wash,taps|{DAILY}"},
        {"demand": f"In thousands|period,dust (t),wash (t),taps (t)|{DAILY}"},
        {"demand": f"Unit: loads|period,dust,wash,taps|{DAILY}"},
        {"demand": f",Demand (t/d)|period,dust,wash,taps|{DAILY}"},
        {"demand": "point,Mar (t/h),Apr,May|" + ACROSS.format(" (t/d)", "", "")},
        {"routes": "pool,point,pumping (kWh/t)|raw,dust,1"},
        {"limits": "period,pool,max rate (%)|Mar,raw,50"},
        {"usage": "point,rate (t/m2),quantity (ha),per|dust,1,1,day"},
        {"usage": "point,rate (t/a),quantity,per|dust,1,1,day"},
    ],
    ids=str,
)
def test_an_uncertain_unit_is_refused_where_it_stands(site_of, sheets):
    with pytest.raises(InputError, match=r"csv, row [12], column"):
        site_of(**sheets)


def test_what_is_no_unit_changes_no_figure(site_of, is_plain):
    site = site_of(
        pools="Shaft L (rev. 2) 2026/27|" + pools("chemicals", "chemicals (PAC)", 0.2, 0.7),
        periods="Plan for the year|" + inflow("inflow (forecast)", 31000, 24000, 15500),
        demand="Monthly demand (t)"
        f"|period (month),dust (underground),wash (m³),taps (t/month)|{WHOLE}",
    )
    notes = is_plain(site)
    assert [word for word in ("PAC", "forecast", "underground", "converted") if word in notes] == [
        *("PAC", "forecast", "underground")
    ]


def test_headings_may_name_the_currency(site_of):
    assert site_of(pools=pools("chemicals", "chemicals (€/m³)", 1, 2)).currency == "EUR"


def priced(site_of, chemicals, electricity, stated=""):
    text = pools("chemicals", f"chemicals ({chemicals}/kL)", 0.2, 0.7)
    text = text.replace("electricity", f"electricity ({electricity} per t)")
    return site_of(pools=text, settings=f"setting,value|currency,{stated}")


@pytest.mark.parametrize(
    "sign", ["$", "¥", "£", "kr", "Kr", "Rs", "₩", "A$", "C$", "R$", "US$", "$AU", "NZ $", "pesos"]
)
def test_a_sign_stays_as_it_was_written(site_of, sign):
    site = priced(site_of, sign, sign)
    assert (site.currency, site.chemicals.tolist()) == (sign, [0.2, 0.7])


@pytest.mark.parametrize(
    ("chemicals", "electricity", "stated", "label"),
    [
        ("$", "A$", "AUD", "AUD"),
        ("$", "$", "SGD", "SGD"),
        ("$", "R$", "BRL", "BRL"),
        ("$", "AUD", "Australian dollars", "Australian dollars"),
        ("AUD", "A$", "$", "$"),
        ("kr", "kr.", "DKK", "DKK"),
        ("￥", "yen", "JPY", "JPY"),
        ("£", "£", "EGP", "EGP"),
        ("$", "C$", "", "C$"),
        ("cad", "$", "", "CAD"),
    ],
)
def test_a_sign_agrees_with_a_more_exact_name(site_of, chemicals, electricity, stated, label):
    assert priced(site_of, chemicals, electricity, stated).currency == label


@pytest.mark.parametrize(
    "names", [("A$", "C$"), ("$", "£"), ("$", "$", "EUR"), ("AUD", "USD", "$"), ("kr", "kr", "THB")]
)
def test_two_currencies_are_refused(site_of, names):
    with pytest.raises(InputError, match="the site's currency is"):
        priced(site_of, *names)


def test_a_sign_in_the_cells(site_of):
    site = site_of(
        pools=pools("chemicals", "chemicals", "$.20", "0.7 $"), settings="setting,value|upkeep,$1"
    )
    assert (site.currency, site.chemicals.tolist(), site.upkeep) == ("$", [0.2, 0.7], 1)
    for cells, message in [(("$1", "£1"), "currency is"), (("$1", "$-1"), "0 or more")]:
        with pytest.raises(InputError, match=message):
            site_of(pools=pools("chemicals", "chemicals", *cells))


def test_usage_in_litres_and_per_cent(site_of):
    site = site_of(
        demand="period,dust|Mar,1|Apr,1|May,1",
        usage="point,rate,unit,quantity,factor,per|taps,50,L/(person·d),200,,day"
        "|wash,60%,,50,50%,day",
    )
    assert site.demand[1].tolist() == pytest.approx([1, 450, 300])


@pytest.mark.parametrize(
    "points",
    [
        "SS max|dust,≤60|wash,<= 5|taps,≦5",
        "SS|dust,≤60|wash,≤5|taps,≤5",
        "SS上限|dust,60|wash,5|taps,5",
    ],
)
def test_signs_on_limits(site_of, is_plain, points):
    is_plain(site_of(points="point," + points))


def test_ranges_strict_signs_and_laboratory_values(site_of):
    site = site_of(
        pools="pool,throughput,chemicals,electricity,SS,pH|raw,20,0,0,5,7.2-7.8|fine,10,0,0,<5,7",
        points="point,SS max,pH|dust,5,6~9|wash,<5,6.5–8.5|taps,,≥7",
    )
    assert (site.quality[:, None, 0] <= site.quality_max[:2, 0]).tolist() == [
        [True, False],
        [True, True],
    ]
    assert site.quality_min[:, 1].tolist() == [6, 6.5, 7]
    assert site.quality_max[:, 1].tolist() == [9, 8.5, np.inf]


@pytest.mark.parametrize(
    ("name", "value", "limit", "message"),
    [
        ("SS", "-25", "5", "impossible"),
        ("Zn (mg/L)", "-1", "5", "impossible"),
        ("pH", "84", "9", "impossible"),
        ("SS", "3", "≥5", "no maximum"),
        ("SS", ">3", "5", "leaves open"),
        ("SS", "2%", "5", "percentages"),
    ],
)
def test_an_indicator_that_cannot_be(site_of, name, value, limit, message):
    with pytest.raises(InputError, match=message):
        site_of(
            pools=pools("SS", name, value, 0.01), points=f"point,{name} max|dust,{limit}|wash|taps"
        )


def test_some_indicators_may_be_negative(site_of):
    def notes(name):
        return site_of(
            pools=pools("SS", name, -80, 1), points=f"point,{name} max|dust,5|wash|taps"
        ).notes

    assert not notes("ORP")
    assert "below 0" in notes("Trübung")[0]
