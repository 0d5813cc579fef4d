"""The settlement rules, written plainly in Decimal, sharing no code with the engine."""

from decimal import Decimal, localcontext
from statistics import mean, median, stdev


def held(prices):
    ranked, limit = sorted(prices.values()), Decimal("0.0025")
    if len(ranked) < 3:
        return prices
    return {venue: min(max(p, ranked[1] * (1 - limit)), ranked[-2] * (1 + limit)) for venue, p in prices.items()}


def settle(trades, regular_volumes, start, end, seconds=None):
    """Trades are (venue, id, second, price, size), with Decimal amounts. Gives the price and each venue's weight.

    `seconds` is how long the window really was, if its times are stretched.
    """
    with localcontext(prec=60):
        minutes = {}
        for venue, _, second, price, size in {(trade[0], trade[1]): trade for trade in trades}.values():
            if start <= second < end:
                minutes.setdefault(venue, {}).setdefault(int(second - start) // 60, []).append((price, size))

        price, volatility, size = {}, {}, {}
        for venue, by_minute in minutes.items():
            vwaps = [sum(p * s for p, s in by_minute[m]) / sum(s for _, s in by_minute[m]) for m in sorted(by_minute)]
            price[venue] = mean(vwaps)
            volatility[venue] = sum((vwaps[i] / vwaps[i - 1]).ln() ** 2 for i in range(1, len(vwaps))) + Decimal(0)
            size[venue] = sum(s for fills in by_minute.values() for _, s in fills)

        share_of_day = Decimal(seconds or end - start) / 86400
        traded = [venue for venue in price if size[venue] * 100 >= regular_volumes.get(venue, 0) * share_of_day]
        venues = [venue for venue in traded if venue in regular_volumes]
        if len(venues) < 2:
            venues = traded
        if len(venues) >= 3:
            middle = median(price[venue] for venue in venues)
            venues = [venue for venue in venues if abs(price[venue] - middle) <= middle / 10]
        prices = sorted(price[venue] for venue in venues)
        if not venues or (len(venues) == 2 and prices[1] > prices[0] * Decimal("1.1")):
            return None, {}

        def penalties(figure):
            values = [round(figure[venue], 30) for venue in venues]
            if len(venues) < 3 or stdev(values) == 0:
                return [1] * len(venues)
            return [1 / max(Decimal(1), abs(value - median(values)) / stdev(values)) for value in values]

        if all(venue in regular_volumes for venue in venues):
            base = regular_volumes
            third = penalties({venue: size[venue] / regular_volumes[venue] for venue in venues})
        else:
            base, third = size, [1] * len(venues)
        factors = zip(venues, penalties(price), penalties(volatility), third, strict=True)
        weights = {venue: base[venue] * a * b * c for venue, a, b, c in factors}
        total = sum(weights.values())
        price = held({venue: price[venue] for venue in venues})
        return sum(weights[v] * price[v] for v in venues) / total, {v: weights[v] / total for v in venues}
