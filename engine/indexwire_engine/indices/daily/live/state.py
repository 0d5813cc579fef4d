"""What the daily family carries from one second to the next."""

from dataclasses import dataclass, field
from datetime import date
from typing import Generic

from indexwire_engine.indices.daily.board import Doubt
from indexwire_engine.indices.daily.index import S
from indexwire_engine.indices.daily.live.index import LiveState
from indexwire_engine.indices.daily.live.recent_data import RecentData
from indexwire_engine.indices.daily.market_data import LastTrades

# For this long, new data revises a close. Older days change only when an index is rebuilt.
REVISION_DAYS = 10


@dataclass
class DailyState(Generic[S]):
    frozen_day: date = date.min
    trades: LastTrades = field(default_factory=dict)
    store: RecentData = field(default_factory=RecentData)
    indices: dict[str, LiveState[S]] = field(default_factory=dict)
    doubts: dict[str, Doubt] = field(default_factory=dict)
