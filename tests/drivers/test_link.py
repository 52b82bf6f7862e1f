"""The connection to the broker, when it ends at an awkward moment."""

import asyncio

from drivers.mqtt.link import Link
from tests.drivers.devices.bench import until


async def test_socket_that_closes_while_a_message_waits_leaves_no_traceback(broker):
    complaints = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    async with Link(broker.settings, "cut-off")._client() as client:
        await asyncio.sleep(0)
        client._client.publish("last", "words")
        client._client._sock_close()  # as paho does on reading the broker's end
        await asyncio.sleep(0)
        client._disconnected.set_result(None)
    assert complaints == []


async def test_link_comes_back_after_a_fault_of_any_kind(broker, caplog):
    link, faults = Link(broker.settings, "stubborn"), [KeyError("unforeseen")]

    def watcher(connected):
        if connected and faults:
            raise faults.pop()

    link.watch(watcher)
    async with link.running():
        await until(lambda: not faults and link.connected.is_set())
    assert "unforeseen" in caplog.text
