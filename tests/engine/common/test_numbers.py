"""The quick ways to spell a figure give the same digits as decimal arithmetic."""

import random
from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np

from indexwire_engine.common.numbers import format_figure, format_figures, format_level, round_floats
from tests.support.basket_model import rounded


def samples():
    """Of every size, many of them on or beside a decimal tie."""
    dice = random.Random(1)
    for _ in range(3000):
        tie = float(f"{dice.randrange(10 ** dice.randrange(1, 14))}5e{dice.randrange(-14, 1)}")
        yield from (tie, float(np.nextafter(tie, 0)), tie * (1 - 10.0 ** -dice.randrange(11, 16)), tie * dice.random())


def test_a_level_is_taken_to_14_digits_and_rounded_half_up():
    for value in samples():
        for places in (0, 2, 6, 10):
            assert format_level(value, places) == f"{rounded(Decimal(f'{value:.14g}'), places):f}"


def test_a_figure_has_12_digits_and_no_exponent():
    for value in samples():
        assert format_figure(value) == f"{Decimal(repr(value)).normalize(Context(12, ROUND_HALF_UP)):f}"


def test_a_price_is_rounded_half_up_as_it_was_written():
    written = [Decimal(number).scaleb(-7) for number in random.Random(2).sample(range(10**11), 20_000)]
    assert round_floats(np.array(written, float), 6).tolist() == [float(rounded(each, 6)) for each in written]


def test_every_short_cut_to_a_figure_gives_what_decimal_arithmetic_does():
    chance, twelve = random.Random(1), Context(prec=12, rounding=ROUND_HALF_UP)
    for _ in range(20_000):
        digits = str(chance.randrange(10 ** chance.randint(1, 16))) + chance.choice(["", "5", "49999", "99999"])
        value = float(f"{chance.choice('+++-')}0.{digits}e{chance.randint(-9, 15)}")
        expected = f"{Decimal(repr(value)).normalize(twelve):f}"
        assert (format_figure(value), format_figure(Decimal(repr(value)))) == (expected, expected)


def test_many_figures_are_written_as_decimal_arithmetic_would():
    chance, twelve = random.Random(1), Context(prec=12, rounding=ROUND_HALF_UP)
    texts = [f"0.{chance.randrange(10 ** chance.randint(1, 14))}e{chance.randint(-35, 19)}" for _ in range(20_000)]
    texts += [f"{digits}e{power}" for digits in (0, 1, -1, "9.999999999995") for power in range(-35, 19)]
    expected = [f"{Decimal(text).normalize(twelve):f}" for text in texts]
    assert format_figures(np.array([*map(float, texts), np.nan, np.inf])) == [*expected, None, None]
