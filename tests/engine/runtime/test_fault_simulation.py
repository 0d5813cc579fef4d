"""Real calculators under seeded faults publish what one undisturbed calculator makes of the same log."""

import asyncio
import random
from collections import Counter, defaultdict

import pytest

from indexwire_engine.calculation import calculator as calculator_module
from indexwire_engine.calculation.calculator import Calculator
from indexwire_engine.formats.records import Partition, Topic
from indexwire_engine.runtime import failover, leader, replica
from indexwire_engine.runtime.checkpoints import last_checkpoint, shards_of
from indexwire_engine.runtime.failover import ShardKeeper
from tests.support.failures import STAGES, every_family, inject, loading, resuming
from tests.support.faulty_log import FaultyLog
from tests.support.generated_log import END, MARKET, generate

OUTPUTS = (Topic.TICKS, Topic.SETTLEMENTS, Topic.CATALOGUE, Topic.CONSTITUENTS, Topic.EVIDENCE, Topic.NOTICES)
FAULTS = {"crash", "delay", "lost acknowledgement", "reconnect", "repeat", "two owners", "zombie"}
SEEDS_IN_A_TEST = 6


def undisturbed(inputs):
    calculator, series = Calculator(len(MARKET)), defaultdict(list)
    for partition, records in inputs.items():
        calculator.add(partition, records)
    for output in iter(calculator.step, None):
        for entry in output:
            series[entry.topic, entry.key].append(entry.value)
    return series


async def disturbed(inputs, log, owed=0):
    """It goes on until there are so many records of output, since some may be owed after the last tick."""
    chance = log.chance

    def start():
        keeper = ShardKeeper(log, chance.choice((1, 4, 11)), patience_seconds=chance.choice((0.0001, 0.002)))
        return asyncio.create_task(keeper.run())

    async def crash(task):
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    calculators = [start() for _ in range(chance.randint(2, 3))]
    unsent = {partition: list(records) for partition, records in inputs.items()}
    while waiting := [partition for partition, records in unsent.items() if records]:
        partition = chance.choices(waiting, [len(unsent[each]) for each in waiting])[0]
        log.records[partition].append(unsent[partition].pop(0))
        for _ in range(chance.choice((0, 2, 12))):
            await asyncio.sleep(0)
        if log.strikes("crash", 0.02):
            await crash(calculators.pop(chance.randrange(len(calculators))))
            calculators.append(start())
    log.calm = True
    async with asyncio.timeout(60):
        while sum(len(log.records[Partition(topic)]) for topic in OUTPUTS) < owed:  # noqa: ASYNC110
            await asyncio.sleep(0)
        for shard in shards_of(log):
            while (await last_checkpoint(log, shard)).published < END:
                assert not any(task.done() and task.result() for task in calculators)
    for task in calculators:
        await crash(task)
    series = defaultdict(list)
    for topic in OUTPUTS:
        for record in log.records[Partition(topic)]:
            series[topic, record.key].append(record.value)
    return series


@pytest.mark.parametrize("shards", [1, 2, 3, 5])
@pytest.mark.slow
async def test_output_equals_the_fault_free_calculation(shards, caplog):
    caplog.set_level("ERROR")
    faults = Counter()
    for count, seed in enumerate(range(shards * SEEDS_IN_A_TEST, (shards + 8) * SEEDS_IN_A_TEST)):
        if count >= SEEDS_IN_A_TEST and set(faults) == FAULTS:  # Whether a zombie arises depends on timing too.
            break
        inputs, log = generate(seed), FaultyLog(random.Random(seed), len(MARKET), shards)
        expected = undisturbed(inputs)
        assert {topic for topic, _ in expected} == set(OUTPUTS)
        assert await disturbed(inputs, log) == expected, f"seed {seed}"
        faults += log.faults
    assert set(faults) == FAULTS
    assert not caplog.records  # No shard has failed, or taken a fault for lost input.


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.slow
async def test_replicas_and_restarts_agree_on_what_is_set_aside(stage, monkeypatch):
    inject(monkeypatch, *STAGES[stage])
    seed, inputs = list(STAGES).index(stage), every_family([resuming(index=STAGES[stage][-1])])
    expected = undisturbed(inputs)
    assert b"InjectedError" in b"".join(expected[Topic.CATALOGUE, STAGES[stage][-1]])
    assert await disturbed(inputs, FaultyLog(random.Random(seed), len(MARKET), 1 + seed % 2)) == expected


@pytest.mark.slow
async def test_output_is_the_same_when_ticks_overtake_the_rest(monkeypatch, caplog):
    async def at_once(work, *arguments):
        return work(*arguments)

    caplog.set_level("ERROR")
    monkeypatch.setattr(calculator_module, "MANY_INDICES", 0)
    monkeypatch.setattr(leader, "MAX_OVERTAKING_SECONDS", 10**9)
    monkeypatch.setattr(leader, "_SPELLING_SECONDS", 1e-9)
    monkeypatch.setattr(failover, "_PAYING_SECONDS", 0)  # So that stopping one is a crash.
    monkeypatch.setattr(asyncio, "to_thread", at_once)
    monkeypatch.setattr(replica, "settle_state", lambda: None)
    inputs = every_family([loading(["X"])])
    expected = undisturbed(inputs)
    for seed in range(SEEDS_IN_A_TEST):
        log = FaultyLog(random.Random(seed), len(MARKET), 1)
        found = await disturbed(inputs, log, sum(map(len, expected.values())))
        assert any(b'"sent":{"' in record.value for record in log.records[Partition(Topic.CHECKPOINTS)])
        assert found == expected, f"seed {seed}"
    assert not caplog.records
