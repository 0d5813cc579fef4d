"""A log with every family of index, and exceptions to inject into each stage of each."""

from datetime import timedelta
from functools import partial, wraps

from indexwire_engine.calculation.commands import Resume
from indexwire_engine.calculation.control import encode_command
from indexwire_engine.calculation.offline import define
from indexwire_engine.formats.cuts import encode_cut
from indexwire_engine.formats.packed import pack
from indexwire_engine.formats.records import Record
from indexwire_engine.indices.crypto.realtime.index import ReferenceIndex
from indexwire_engine.indices.crypto.settlement.index import SettlementIndex
from indexwire_engine.indices.crypto.settlement.striking import Striker
from indexwire_engine.indices.daily.basket.index import Basket
from indexwire_engine.indices.daily.live.index import LiveIndex
from indexwire_engine.indices.daily.live.valuation import Valuation
from indexwire_engine.indices.daily.overlays.decrement import Decrement
from indexwire_engine.indices.output import Publication
from indexwire_engine.indices.private_capital.family import PrivateCapitalFamily
from tests.support import generated_log
from tests.support.daily import basket, folder, load, prices, table
from tests.support.funds import Q1, fund, later
from tests.support.generated_log import CONTROL, END, MARKET, START
from tests.support.pair import SIGNED, market, trading
from tests.support.scenario import DAY, catalogue_of, ns

FIRST = DAY - timedelta(14)
HOURS = {"start": "00:00:00", "end": "19:59:50"}  # Ten seconds into the log.
TOML = (
    generated_log.TOML
    + basket("A B", "X", FIRST, hours=HOURS)
    + basket("B", "Y", FIRST)
    + table("XD", "decrement", underlying="X", rate=0.05, base={"date": FIRST})
    + table("XDC", "capped", underlying="XD", cap_rate=0.05, base={"date": FIRST})
    + table("PD", "decrement", underlying="PAIR", rate=0.05, base={"date": FIRST})
    + '[index.FUNDS]\nextends = "NPCPC"\n[index.OTHERS]\nextends = "NPCPC"\n'
)
TICKERS = ("PAIR", "PAIRS", "NQBTC", "NQBTCS", "X", "Y", "XD", "XDC", "PD", "FUNDS", "OTHERS")
BUILT_ON = {"PAIR": {"PAIRS", "PD"}, "X": {"XD", "XDC"}, "XD": {"XDC"}}
RESUMED = END - 2

# The stage, and the index in which it fails.
STAGES = {
    "a reference is defined": (ReferenceIndex, "__init__", "PAIR"),
    "a reference is priced": (ReferenceIndex, "price", "PAIR"),
    "a reference shows its workings": (ReferenceIndex, "workings", "PAIR"),
    "a tick is written": (Publication, "tick", "Y"),
    "a settlement is defined": (SettlementIndex, "reschedule", "PAIRS"),
    "a window opens": (SettlementIndex, "open_windows", "PAIRS"),
    "a settlement is struck": (Striker, "strike", "PAIRS"),
    "a final is recorded": (SettlementIndex, "_record", "PAIRS"),
    "a daily index is defined": (LiveIndex, "__init__", "X"),
    "a history is loaded": (LiveIndex, "run_history", "X"),
    "a daily index is rewound": (LiveIndex, "rewind", "XD"),
    "a basket opens": (Basket, "_open", "X"),
    "baskets are laid out": (Basket, "opening_prices", "X"),
    "baskets are valued": (Valuation, "levels", "X"),
    "an overlay ticks": (Decrement, "workings", "XD"),
    "a close is written": (Publication, "close", "X"),
    "a run is made": (PrivateCapitalFamily, "_advance", "FUNDS"),
    "a run is written": (Publication, "close", "FUNDS"),
}


class InjectedError(Exception):
    pass


def inject(monkeypatch, owner, name, ticker):
    """The method raises whenever it works for that index."""
    method = getattr(owner, name)

    @wraps(method)
    def failing(self, *arguments, **options):
        own = [getattr(self, "ticker", None), *arguments[:1], *(each.ticker for each in getattr(self, "baskets", ()))]
        if any(isinstance(each, str) and each == ticker for each in own):
            raise InjectedError(name)
        return method(self, *arguments, **options)

    monkeypatch.setattr(owner, name, failing)


def loading(rebuild=()):
    closes = {FIRST + timedelta(day): 100 + day for day in range(14)}
    data = load(folder(A=closes, B=closes, PAIR=dict.fromkeys(closes, 1000)), rebuild)
    return data.model_copy(update={"funds": fund("One", 100, 110, 120, first=later(Q1, 3))})


def every_family(ending=()):
    """Records by partition. The commands of `ending` come shortly before the end."""
    log = {partition: [] for partition in (CONTROL, *MARKET)}

    def append(partition, second, value):
        log[partition].append(Record(len(log[partition]), ns(second), None, value))

    commands = {START: [define(catalogue_of(*TICKERS, toml=TOML)), loading()], RESUMED: ending}
    for second in range(START, END + 1):
        for entry in (entry for command in commands.get(second, ()) for entry in encode_command(command)):
            append(CONTROL, second - 0.5, entry.value)
        mids = {"BTC": 100 + second % 7, "ETH": 10}
        append(MARKET[0], second, pack([*market(second, **mids), *trading(second, **mids)]))
        append(MARKET[1], second, pack(prices(second, A=110 + second % 5, B=120)))
        for partition in log:
            append(partition, second, encode_cut(second))
    return log


resuming = partial(Resume, **SIGNED)
