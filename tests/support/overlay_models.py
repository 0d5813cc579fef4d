"""Decrements and capped indices in plain Decimal, from the methodologies and sharing no code with the engine."""

from decimal import Decimal
from itertools import pairwise

from tests.support.basket_model import last_known, rounded


def decrement_levels(underlying, start, rate=0, points=0):
    """Unrounded, by day, over the underlying's {date: level}. The last is zero if the index ends."""
    level = Decimal(start)
    levels = {min(underlying): level}
    for before, day in pairwise(sorted(underlying)):
        years = Decimal((day - before).days) / 365
        level = level * (underlying[day] / underlying[before] - rate * years) - points * years
        levels[day] = max(level, Decimal(0))
        if level <= 0:
            break
    return levels


def anchored_start(underlying, day, level, rate=0, points=0):
    """The level on any day is a straight line in the start, so two trials find the start."""
    low, high = (decrement_levels(underlying, start, rate, points)[day] for start in (10**6, 2 * 10**6))
    return 10**6 + (level - low) / (high - low) * 10**6


def capped_levels(days, closes, tranches, cap_rate, method, base=Decimal(100), unclean=()):
    """The level on each Index Day. No tranche is reset on an `unclean` one."""
    units, caps, due = [Decimal(0)] * tranches, [None] * tranches, set()
    level, before, levels = base, None, {}
    for number, day in enumerate(days):
        price = rounded(last_known(closes, day), 2)
        started = [i for i in range(tranches) if caps[i] is not None]
        level = rounded(level + sum(units[i] * (min(price, caps[i]) - min(before, caps[i])) for i in started), 4)
        due.add(number % tranches)
        if day not in unclean:
            for i in due:
                if caps[i] is None:
                    units[i] = base / (tranches * price)
                elif method == 1:
                    units[i] = level / (tranches * price)
                else:
                    units[i] *= min(1, caps[i] / price)
                units[i], caps[i] = rounded(units[i], 8), price * (1 + cap_rate)
            due.clear()
        levels[day], before = level, price
    return levels
