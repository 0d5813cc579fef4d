"""The reference has the commands, settings, fields, routes and arguments that the code has, with their defaults.

A default in code marks is the TOML of the model's own. One in words stands for a default that the model leaves open.
"""

import inspect
import tomllib
from typing import get_args

import pytest
from pydantic import BaseModel, TypeAdapter

import indexwire
from indexwire.settings import Settings
from indexwire_engine.indices.kinds import KINDS
from indexwire_publishers.rest import downloads, routes
from tests.docs import commands
from tests.docs.pages import named, quoted, rows

DAILY = ["Every index", "Calendars", "Daily indices"]
OVERLAY = [*DAILY, "Overlays"]
EXPOSURE = [*OVERLAY, "Leveraged and volatility-target indices"]
# The headings over each model's fields. A later section overrules an earlier one.
DEFINITIONS = {
    "ReferenceDefinition": ["Every index", "Crypto indices", "Real-time crypto indices", "Members and rebalances"],
    "SettlementDefinition": ["Every index", "Calendars", "Crypto indices", "Settlements"],
    "BasketDefinition": [*DAILY, "Baskets", "Members and rebalances"],
    "DecrementDefinition": [*OVERLAY, "Decrements"],
    "CappedDefinition": [*OVERLAY, "Capped indices"],
    "LeveragedDefinition": [*EXPOSURE, "Leverage"],
    "VolatilityTargetDefinition": [*EXPOSURE, "Volatility targets"],
    "ConvertedDefinition": [*OVERLAY, "Converted indices"],
    "PrivateCapitalDefinition": ["Every index", "Calendars", "Private capital"],
    "Rebalance": ["Rebalance"],
    "Selection": ["Selection"],
    "Weighting": ["Weighting"],
    "CryptoRules": ["Calendars", "The crypto review"],
    "CapitalStrengthRules": ["Calendars", "The Europe review"],
}
SETTINGS = {
    "Settings": "General",
    "CalculatorSettings": "Calculator",
    "LogSettings": "Log",
    "KafkaSettings": "Kafka",
    "PublisherSettings": "Publisher",
    "VenueSettings": "Venues",
    "ProviderSettings": "Providers",
    "FetchSettings": "Fetching",
    "EcbSettings": "From the ECB",
    "TwelveDataSettings": "From Twelve Data",
    "CoinGeckoSettings": "From CoinGecko",
}
SECTIONS = {
    **{model: [("reference/definitions.md", each) for each in headings] for model, headings in DEFINITIONS.items()},
    **{model: [("reference/settings.md", heading)] for model, heading in SETTINGS.items()},
    "ReadOptions": [("reference/files.md", "Options")],
}


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for each in get_args(annotation):
        yield from models_in(each)


def documented_fields(model):
    """Each field's default and meaning, as the manual has them."""
    found = {}
    for row in (row for section in SECTIONS[model.__name__] for row in rows(*section)):
        default = row.get("Default", "")
        defaults = [f"`{each}`" for each in quoted(default)] or [default] * len(named(row))
        found |= {name: (each, row["Meaning"]) for name, each in zip(named(row), defaults, strict=True)}
    return found


def check_default(model, name, field, shown):
    assert (shown == "required") == field.is_required(), name
    default = field.get_default(call_default_factory=True)
    if shown.startswith("`"):
        value = tomllib.loads(f"value = {shown.strip('`')}")["value"]
        assert TypeAdapter(field.annotation).validate_python(value) == default, name
    elif not field.is_required():
        assert default in (None, "", (), [], {}) or type(default).__name__ in SECTIONS, name


def check_model(model):
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    documented = documented_fields(model)
    assert documented.keys() <= fields.keys(), model
    for name, field in fields.items():
        tables = list(models_in(field.annotation))
        if name in documented:
            check_default(model, name, field, documented[name][0])
        else:
            assert [each for each in tables if each.__name__ in SETTINGS], f"{model.__name__}.{name} has no row"
        for table in tables:
            if table.__name__ in SECTIONS:
                check_model(table)
            else:
                assert table.model_fields.keys() <= set(quoted(documented[name][1])), name


@pytest.mark.parametrize("model", [Settings, *(kind.definition for kind in KINDS.values())])
def test_every_field_and_setting_has_a_row_with_its_default(model):
    check_model(model)


def test_the_commands_page_is_up_to_date():
    assert commands.PAGE.read_text() == commands.page(), "run: python -m tests.docs.commands"


def test_every_route_has_a_row():
    served = {route.path for module in (routes, downloads) for route in module.router.routes if route.include_in_schema}
    listed = {path for row in rows("reference/rest.md", "Routes") for path in named(row)}
    assert listed == served | {"/healthz", "/readyz", "/metrics"}


@pytest.mark.parametrize(("function", "heading"), [("connect", "The stream"), ("backtest", "Back-tests")])
def test_every_argument_has_a_row(function, heading):
    listed = {name for row in rows("reference/python.md", heading) if "Argument" in row for name in named(row)}
    assert listed == inspect.signature(getattr(indexwire, function)).parameters.keys()


def test_every_method_of_the_client_has_a_row():
    listed = {named(row)[0].partition("(")[0] for row in rows("reference/python.md", "History")}
    assert listed == {name for name in vars(indexwire.Client) if not name.startswith("_")}
