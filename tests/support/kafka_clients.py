"""Plain aiokafka clients, to do to a cluster what a user's own programs and operators would."""

import asyncio
from contextlib import asynccontextmanager

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.admin import CreateAclsRequest_v1
from aiokafka.protocol.api import Request


@asynccontextmanager
async def admin(servers):
    client = AIOKafkaAdminClient(bootstrap_servers=servers)
    try:
        await client.start()
        yield client
    finally:
        await client.close()


async def create_topic(servers, name, partitions=1, config=None):
    async with admin(servers) as client:
        await client.create_topics([NewTopic(name, partitions, 1, topic_configs=config)])
        async with asyncio.timeout(30):
            while name not in await client.list_topics():  # noqa: ASYNC110
                await asyncio.sleep(0.05)


async def topic_config(servers, name):
    async with admin(servers) as client:
        (response,) = await client.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)])
    return {key: value for key, value, *_ in response.resources[0][4]}


async def allow(servers, user, prefix, operations):
    """Let a user do some things to the topics under a prefix."""
    topic, prefixed, allowed = 2, 4, 3
    codes = {"CREATE": 5, "DESCRIBE": 8, "DESCRIBE_CONFIGS": 10}
    rules = [(topic, prefix, prefixed, f"User:{user}", "*", codes[operation], allowed) for operation in operations]
    async with admin(servers) as client:
        response = await client._send_request(_CreateAcls(rules))
    assert not any(code for code, _ in response.creation_responses)


class _CreateAcls(Request[CreateAclsRequest_v1]):
    """aiokafka's admin client has no call for this."""

    API_KEY = CreateAclsRequest_v1.API_KEY

    def __init__(self, rules):
        self._rules = rules

    def build(self, struct):
        return struct(self._rules)
