"""Messages as tables for a terminal. No figure is ever cut to fit, and no user's text is taken for markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

import orjson
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from indexwire_engine.model.messages import Message

_FIGURES = {
    "twap": "TWAP (P)",
    "median": "weighted median",
    "mean_of_medians": "mean of medians (M)",
    "held_at": "held at",
    "volume": "window volume",
    "regular_volume": "regular volume (RV)",
    "volatility": "volatility (V)",
    "relative_volume": "volume / RV (N)",
}
_TICK_COLUMNS = ("bid", "ask", "mid", "held_at", "age_seconds", "regular_volume", "penalty", "weight")


def print_json(value: object) -> None:
    sys.stdout.write(orjson.dumps(value).decode() + "\n")


def print_line(text: str = "", style: str = "") -> None:
    _console().print(_plain(text, style), soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, title in enumerate(header):
        table.add_column(_plain(title), justify="left" if number < text_columns else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(_plain("-" if cell is None else str(cell)) for cell in row))
    _console().print(table)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the fraction done. Drawn on standard error, if that is a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=1)
        yield lambda fraction: progress.update(task, completed=fraction)


def show(message: Message, *, as_json: bool) -> None:
    """A tick with its workings, a settlement or a close."""
    if as_json:
        print_json(message)
        return
    when = (
        f"{message['date']}  {message.get('stage', 'close')}, revision {message['revision']}"
        if "revision" in message
        else message["time"]
    )
    stated = "  stated" if message.get("method") == "stated" else ""
    print_line(f"{message['index']}  {when}  {message['level'] or 'no level'}  {message['status']}{stated}", "bold")
    if message.get("simulated"):
        print_line("These prices are SIMULATED.", "yellow")
    if message.get("published", message["level"]) != message["level"]:
        print_line(f"The log's own message says {message['published']}: run `indexwire verify`.", "bold red")
    if halt := message.get("halt"):
        print_line(f"Halted since {halt['time']} by {halt['by']}: {halt['why']}. The last level repeats.")
    if held := message.get("held"):
        print_line(f"Not published: it is held since {held['time']} by {held['by']}: {held['why']}", "bold yellow")
    for lacking in message.get("waiting_for", ()):
        print_line(f"It is waiting for {lacking}.", "yellow")
    for anchor in message.get("anchors", ()):
        print_line(
            f"{anchor['index']} was anchored at {anchor['time']}: its level was multiplied by {anchor['factor']}."
        )
    if message.get("anchors") and "formula" in message:
        print_line("An anchor is no move, so the figures below take the underlying as it would stand with none.")
    elif "scale" in message:
        print_line(f"Anchors have scaled it by {message['scale']} in all. That is in the divisor, and is no return.")
    if failure := message.get("set_aside"):
        print_line(f"Set aside since {failure['time']}, when {failure['index']} failed with {failure['why']}.")
    elif message.get("type") == "close":
        _show_close(message)
    else:
        (_show_settlement if "stage" in message else _show_tick)(message)


def _show_close(message: Message) -> None:
    inputs, members = message.get("inputs", {}), message["constituents"]
    if "no_evidence" in message:
        print_line(f"Shown as it was published, since {message['no_evidence']}.", "yellow")
    if "reference_date" in message:
        _show_quarter(message)
    elif inputs:
        _show_day(inputs)
    if members and "rate" in members[0]:
        print_line("The members and the divisor are as the close left them, after any rebalance.")
        _show_basket(message)
    elif members and "price" in members[0]:
        print_line(f"{members[0]['symbol']} is taken at {members[0]['price']}.")
        if "formula" in message:
            print_line(f"Level = {message['formula']} = {message.get('unrounded_level', message['level'])}")
    if len(message["revisions"]) > 1:
        print_line()
        _print_rows(message["revisions"])


def _show_day(inputs: Message) -> None:
    if previous := inputs["previous"]:
        divisor = f", with the divisor {previous['state']['divisor']}" if "divisor" in previous["state"] else ""
        print_line(f"It goes on from the close of {previous['close']['day']}, {previous['close']['level']}{divisor}.")
    else:
        print_line("This is its first close.")
    if actions := inputs.get("actions"):
        _print_rows(actions)


def _print_rows(rows: list[Message]) -> None:
    columns = list({name: None for row in rows for name in row})
    print_table(
        [name.replace("_", " ") for name in columns], [list(map(row.get, columns)) for row in rows], len(columns)
    )


def _show_quarter(message: Message) -> None:
    print_line(f"Quarter to {message['date']}, revision {message['revision']}, run of {message['reference_date']}.")
    if funds := message["constituents"]:
        print_table([name.replace("_", " ") for name in funds[0]], [list(each.values()) for each in funds], 2)
        print_line(f"{message['selected_funds']} of {message['eligible_funds']} eligible funds remain after the trim.")
        print_line(f"Level = {message['previous_level']} x (1 + {message['return']})")


def _show_quotes(member: Message) -> None:
    venues = member["venues"]
    print_line()
    print_line(f"{member['symbol']}  {member.get('price')}  {member.get('status')}", "bold")
    if "doubt" in member:
        print_line(f"{member['symbol']}: {member['doubt']}", "yellow")
    columns = [name for name in _TICK_COLUMNS if name != "held_at" or any(name in each for each in venues.values())]
    quoted = [(venue, *map(each.get, columns)) for venue, each in venues.items() if "bid" in each]
    print_table(("venue", *(name.replace("_", " ") for name in columns)), quoted)
    _show_left_out({venue: each["left_out"] for venue, each in venues.items() if "left_out" in each})
    _show_held_venues(venues, "mid")
    formulas = {
        "volume": "Price = sum(weight x mid). Weights are regular volume x penalty, scaled to 1.",
        "equal": "Price = the mean of the mids, since too few venues have a regular volume.",
    }
    print_line(formulas.get(member["weighting"], "The last price is carried."))


def _show_held_venues(venues: Message, figure: str) -> None:
    for venue, each in venues.items():
        if "held_at" in each:
            print_line(
                f"Held, {venue}: it is too far from the next venue, so {each['held_at']} stands for its {figure}.",
                "yellow",
            )


def _show_tick(message: Message) -> None:
    for member in message["constituents"]:
        if member.get("venues"):
            _show_quotes(member)
    if any(member.get("venues") for member in message["constituents"]):
        print_line("Mid = (bid + ask) / 2. A penalty is the product of the venue's three in the last final, or 1.")
    if "formula" in message:
        if tranches := message.get("tranches"):
            print_table(list(tranches[0]), [list(each.values()) for each in tranches])
        print_line(f"{message['underlying']} stands at {message['constituents'][0]['price']}.")
        _show_held(message["constituents"])
        print_line(f"Level = {message['formula']} = {message['unrounded_level']}")
    elif "rate" in message["constituents"][0]:
        _show_basket(message)
    elif len(message["constituents"]) > 1 and "divisor" in message:
        columns = ("symbol", "shares", "price", "weight")
        print_line()
        print_table(columns, [list(map(member.get, columns)) for member in message["constituents"]])
        print_line(f"Level = sum(shares x price) / {message['divisor']} = {message['unrounded_level']}")


def _show_basket(message: Message) -> None:
    members = message["constituents"]
    columns = [name for name in members[0] if name != "held"]
    print_table(columns, [list(map(member.get, columns)) for member in members])
    _show_held(members)
    value = "sum(shares x price x rate)"
    if "reinvested" in message:
        value = f"{message['reinvested']} x ({value} + {message['dividends']})"
    print_line(f"Level = {value} / {message['divisor']} = {message['unrounded_level']}")


def _show_held(members: list[Message]) -> None:
    for reason in dict.fromkeys(member["held"] for member in members if "held" in member):
        print_line(reason, "yellow")


def _show_settlement(message: Message) -> None:
    day_kind = "a business day" if message["business_day"] else "not a business day"
    print_line(f"Trades from {message['window']['start']} up to {message['window']['end']}; {day_kind}.")
    for line in (message.get("note"), *message["reasons"]):
        if line:
            print_line(line, "yellow")
    if "by" in message:
        print_line(f"{'Corrected' if message['stage'] == 'final' else 'Restated'} by {message['by']}: {message['why']}")
    for asset, priced in message["prices"].items():
        print_line()
        print_line(f"{asset}  {priced['price'] or 'no price'}  {priced['status']}", "bold")
        if priced.get("stated"):
            print_line("Its price was stated outright; its venues' figures did not make it.", "yellow")
        for venue, ids in priced.get("excluded_trades", {}).items():
            print_line(f"Trades that an administrator excluded, {venue}: {', '.join(ids)}", "yellow")
        _show_intervals(priced)
        _show_venues(priced)
    print_line()
    if message["method"] == "stated":
        print_line("The level was stated outright; the figures above did not make it.")
    elif len(message["prices"]) > 1 or message["divisor"] != "1":
        rows = [(asset, each["supply"], each["price"]) for asset, each in message["prices"].items()]
        print_table(("asset", "supply", "price"), rows)
        unrounded = message.get("unrounded_level")
        print_line(f"Level = sum(supply x price) / {message['divisor']}" + (f" = {unrounded}" if unrounded else ""))
    if any("intervals" in priced for priced in message["prices"].values()):
        _show_formulas(message)
    if len(message.get("revisions", [])) > 1:
        columns = ("revision", "level", "status", "stated", "by", "why")
        print_line()
        print_table(columns, [list(map(each.get, columns)) for each in message["revisions"]], len(columns))


def _show_intervals(priced: Message) -> None:
    by_venue = {venue: {each["start"]: each for each in rows} for venue, rows in priced.get("intervals", {}).items()}
    if starts := sorted({start for intervals in by_venue.values() for start in intervals}):
        medians = priced["interval_medians"]
        rows = [
            [start, *(intervals.get(start, {}).get("vwap") for intervals in by_venue.values())]
            + ([medians.get(start)] if medians else [])
            for start in starts
        ]
        print_table(["VWAP from", *by_venue] + (["weighted median"] if medians else []), rows)
        print_line()


def _show_venues(priced: Message) -> None:
    venues, spreads = priced["venues"], priced.get("spreads", {})
    if venues:
        first = next(iter(venues.values()))
        compared = {"twap": "price", "volatility": "volatility", "relative_volume": "volume"}
        rows = [
            [
                title,
                *(_compact(each.get(name)) for each in venues.values()),
                *map(_compact, spreads.get(compared.get(name), {}).values()),
            ]
            for name, title in _FIGURES.items()
            if any(each.get(name) for each in venues.values())
        ]
        rows += [
            [f"{name} penalty", *(each["penalties"][name] for each in venues.values())] for name in first["penalties"]
        ]
        rows.append(["weight", *(each["weight"] for each in venues.values())])
        print_table(["", *venues] + (["median", "deviation"] if spreads else []), rows)
    if venues and "twap" in first and not first["relative_volume"]:
        print_line("Regular volumes are lacking, so volume in the window stands in at all venues, with no N penalty.")
    _show_left_out(priced["left_out"])
    _show_held_venues(venues, "P" if any("twap" in each for each in venues.values()) else "M")


def _compact(figure: str | None) -> str | None:
    return f"{Decimal(figure):e}" if figure and figure.startswith("0.000") else figure


def _show_left_out(left_out: dict[str, str]) -> None:
    for cause in dict.fromkeys(left_out.values()):
        print_line(f"Left out, {', '.join(venue for venue, each in left_out.items() if each == cause)}: {cause}")


def _show_formulas(message: Message) -> None:
    def print_hold(held: str, figure: str) -> None:
        limit = message["hold_limit"]
        print_line(
            f"With three or more venues, {held} is held between the second lowest {figure} x (1 - {limit}) "
            f"and the second highest x (1 + {limit})."
        )

    if message["method"] == "median":
        print_line(
            "Price = the mean of the intervals' volume-weighted medians, over the trades of the venues that remain."
        )
        print_line("M = the same, over one venue's trades.")
        print_hold("the price", "M")
    elif message["method"] == "twap":
        print_line("P = the mean of a venue's VWAPs. V = the sum of ln(VWAP / the VWAP before it) squared.")
        print_line(
            "Penalty = 1 / max(1, |figure - median| / deviation), for P, V and N; 1 with fewer than three venues."
        )
        print_line(f"The median and the {message['deviation']} standard deviation are over the venues that remain.")
        print_line("Weight = RV x the three penalties, scaled to 1.")
        print_hold("each P", "P")
        print_line("Price = sum(weight x P as it is held). Penalties come from P before it is held.")


def _plain(text: str, style: str = "") -> Text:
    return Text(text if text.isprintable() else ascii(text)[1:-1], style)


def _console() -> Console:
    return Console(width=10_000, highlight=False)
