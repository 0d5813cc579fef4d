"""An anchor is no move, so daily indices follow a crypto index as it would stand without any."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import log

from indexwire_engine.common.times import utc_day
from indexwire_engine.indices.series import Rescaling
from indexwire_engine.model.reference_data import ReferenceData, Series


def without_anchors(
    data: ReferenceData, anchors: Mapping[str, Sequence[Rescaling]], known: Mapping[str, Mapping[int, float]]
) -> ReferenceData:
    """With the closes that are loaded under an anchored index's name brought to its first scale, that of `known`."""
    unscaled = {
        symbol: _unscaled(data.prices[symbol], rescalings, known.get(symbol, {}))
        for symbol, rescalings in anchors.items()
        if rescalings and symbol in data.prices
    }
    return replace(data, prices=data.prices | unscaled)


def _unscaled(series: Series, rescalings: Sequence[Rescaling], known: Mapping[int, float]) -> Series:
    """A close from before an anchor may be as it was published, or on the new scale. The nearer reading holds."""
    days, values, scale = series.days, series.values.copy(), 1.0
    for second, factor, was in rescalings:
        anchor_day = utc_day(second).toordinal()
        before, until = days.searchsorted([anchor_day, anchor_day + 1]).tolist()
        values[until:] /= factor
        # A close of the anchor's own day may have been struck on either side of it, so it is judged by itself.
        for first, end in ((0, before), (before, until)):
            if first < end:
                distance = log(values[end - 1] / known.get(int(days[end - 1]), was / scale))
                if abs(distance - log(factor)) < abs(distance):
                    values[first:end] /= factor
        scale *= factor
    return Series(days, values)
