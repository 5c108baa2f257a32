"""The settings sheet."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from hybridplug.tables import Row, Table
from hybridplug_problems.mine_water._model.names import closest, key, unknown
from hybridplug_problems.mine_water._model.site import RATE_LIMITS
from hybridplug_problems.mine_water._reading import currencies, units
from hybridplug_problems.mine_water._reading.conversion import NUMBER, Converter, Measure
from hybridplug_problems.mine_water._reading.headings import heading_key, known_heading
from hybridplug_problems.mine_water._reading.limit_words import looks_like_a_limit
from hybridplug_problems.mine_water._reading.lookup import Names
from hybridplug_problems.mine_water._reading.sheets import Sheet
from hybridplug_problems.mine_water._reading.totals import drop_totals

FORMAT_VERSION = 2

_SETTINGS = (
    *("format version", "name", "currency", "upkeep", "cost weight", "time weight"),
    *("electricity price", "unlisted routes", "rate limits", "not a total"),
)


@dataclass
class Settings:
    fields: dict[str, Any] = field(default_factory=dict)
    """Arguments of `Site`."""
    version: float = 1
    only_listed_routes: bool = False
    not_totals: set[str] = field(default_factory=set)


def read_settings(table: Table | None, converter: Converter, notes: list[str]) -> Settings:
    settings = Settings()
    if table is None:
        return settings
    sheet = Sheet(table, notes, ["setting", "value"])
    sheet.pass_over_others()
    # The version comes first: a newer format may well have settings unknown to this one.
    for row in sheet.rows:
        if known_heading(sheet.text(row, "setting"), ["format version"]):
            settings.version = _version(sheet, row)
    converter.takes_remarks = settings.version < 2
    known = [label for label in sheet.texts("setting") if known_heading(label, _SETTINGS)]
    drop_totals(sheet, {"setting": Names("setting", known)}, [])

    rows: dict[object, Row] = {}
    for row in sheet.rows:
        label = sheet.text(row, "setting")
        if not (name := known_heading(label, _SETTINGS)):
            if looks_like_a_limit(label) and not closest(label, _SETTINGS, cutoff=0.85):
                raise sheet.unused_limit(row, None, label)
            raise sheet.error(row, "setting", unknown("setting", heading_key(label), _SETTINGS))
        if name == "not a total":
            text = sheet.text(row, "value")
            settings.not_totals |= set(map(key, [text, *re.split("[,;，]", text)]))
        else:
            sheet.once(rows, name, row, "setting", repr(name))
    given = {name: row for name, row in rows.items() if sheet.text(row, "value")}

    if "name" in given:
        settings.fields["name"] = sheet.name(given["name"], "value")
    if "currency" in given:
        converter.currency = currencies.stated(sheet.name(given["currency"], "value"))
        converter.currency_is_stated = True
    if price := given.get("electricity price"):
        converter.electricity_price = _number(sheet, price, converter, converter.tariff)
    measures = {"upkeep": converter.cost, "cost weight": NUMBER, "time weight": NUMBER}
    for name in filter(given.get, measures):
        value = _number(sheet, given[name], converter, measures[name])
        settings.fields[name.replace(" ", "_")] = value
    weights = [given[name] for name in ("cost weight", "time weight") if name in given]
    if any("%" in sheet.text(row, "value") for row in weights):
        for row in weights:
            if "%" not in key(str(row.cells)) and sheet.number(row, "value", percent=True) > 1:
                message = "the other weight is a percentage. Is this one too?"
                raise sheet.error(row, "value", message)
    if routes := given.get("unlisted routes"):
        settings.only_listed_routes = _choice(sheet, routes, ("allowed", "forbidden")) != "allowed"
    if limits := given.get("rate limits"):
        settings.fields["rate_limits"] = _choice(sheet, limits, RATE_LIMITS)
    return settings


def _version(sheet: Sheet, row: Row) -> float:
    if (version := sheet.number(row, "value", positive=True)) > FORMAT_VERSION:
        message = f"the site has format version {version:g}, and this hybridplug reads up to"
        raise sheet.error(row, "value", f"{message} {FORMAT_VERSION}. Upgrade hybridplug.")
    return version


def _number(sheet: Sheet, row: Row, converter: Converter, measure: Measure) -> float:
    value = converter.figure(sheet, row, "value", measure, percent=measure is NUMBER)
    texts = [*units.split(sheet.text(row, "setting"))[1], sheet.text(row, "unit")]
    given = converter.given(sheet, row, "setting", texts, measure)
    in_heading = units.split(sheet.headings[sheet.position("value")])[1]
    given = given or converter.given(sheet, sheet.header, "value", in_heading, measure, sure=False)
    if not given or sheet.text(row, "value").endswith("%"):
        return value
    converter.record(sheet, "value", given, measure)
    return value * given.factor


def _choice(sheet: Sheet, row: Row, choices: tuple[str, ...]) -> str:
    text = sheet.text(row, "value")
    if key(text) not in choices:
        raise sheet.error(row, "value", unknown("choice", text, choices))
    return key(text)
