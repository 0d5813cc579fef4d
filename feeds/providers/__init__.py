"""The protocols of providers of share prices and exchange rates, one module each and free of I/O."""

from feeds.providers.alpaca import Alpaca
from feeds.providers.provider import Provider
from feeds.providers.twelvedata import TwelveData

PROVIDERS: dict[str, type[Provider]] = {provider.name: provider for provider in (TwelveData, Alpaca)}
