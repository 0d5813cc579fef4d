"""Each venue's REST trade history over a list of (id, time_ns, price, size), oldest first."""

from tests.feeds.wires import SECOND, iso


def coinbase(tape, query, now_ns):
    older = [trade for trade in tape if trade[0] < int(query.get("after", 2**63))]
    page = older[-min(int(query["limit"]), 1000) :]
    return [{"trade_id": i, "time": iso(t), "price": p, "size": s, "side": "buy"} for i, t, p, s in reversed(page)]


def kraken(tape, query, now_ns):
    page = [trade for trade in tape if trade[1] > int(query["since"])][:1000]
    last = str(page[-1][1]) if page else query["since"]
    return {
        "error": [],
        "result": {"XXBTZUSD": [[p, s, t / 1e9, "b", "l", "", i] for i, t, p, s in page], "last": last},
    }


def bitstamp(tape, query, now_ns):
    since_ns = now_ns - {"minute": 60, "hour": 3600, "day": 86_400}[query["time"]] * SECOND
    page = [trade for trade in tape if trade[1] >= since_ns]
    return [{"tid": str(i), "date": str(t // SECOND), "price": p, "amount": s} for i, t, p, s in reversed(page)]


def gemini(tape, query, now_ns, newest_first=False):
    if "since_tid" in query:
        later = [trade for trade in tape if trade[0] > int(query["since_tid"])]
    else:
        later = [trade for trade in tape if trade[1] // 10**6 > int(query["timestamp"])]
    limit = min(int(query["limit_trades"]), 500)
    page = later[-limit:] if newest_first else later[:limit]
    return [{"tid": i, "timestampms": t // 10**6, "price": p, "amount": s} for i, t, p, s in reversed(page)]


HISTORIES = {"coinbase": coinbase, "kraken": kraken, "bitstamp": bitstamp, "gemini": gemini}
