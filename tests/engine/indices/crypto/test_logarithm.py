import random
from decimal import Context, Decimal, getcontext

from indexwire_engine.indices.crypto.settlement.logarithm import logarithm


def test_it_gives_every_digit_that_the_decimal_module_does():
    chance, forty_digits, outer = random.Random(1), Context(prec=40), getcontext()
    steps = [Decimal(chance.randrange(-(10**40), 10**40)).scaleb(-chance.randint(41, 79)) for _ in range(3000)]
    steps += [Decimal(chance.uniform(-0.03, 0.03)) for _ in range(1000)]
    for ratio in [forty_digits.add(1, step) for step in (*steps, 0, 1, Decimal("-0.02"), Decimal("0.02"))]:
        assert logarithm(ratio) == forty_digits.ln(ratio), ratio
    assert getcontext() is outer
