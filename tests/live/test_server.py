"""The server answers its own pages, and no others."""

import asyncio
import re
import socket
from urllib.parse import urlsplit

import aiohttp
import pytest

from flextorch import InputError
from flextorch.live.server import PAGES, serving
from flextorch.live.view import PARTICIPANT, Cue, Hand, Log, View
from tests.live.streams import wait_until


@pytest.fixture
def served():
    view = View()
    with serving(view, 0, PARTICIPANT) as address:
        yield view, address


def as_client(talk):
    async def run():
        async with aiohttp.ClientSession() as client:
            return await talk(client)

    return asyncio.run(run())


def test_another_host_or_origin_gets_neither_a_page_nor_a_socket(served):
    _, address = served
    port = urlsplit(address).port
    foreign = [
        {"Host": f"site.example:{port}"},
        {"Host": f"site.example:{port}", "Origin": f"http://site.example:{port}"},
        {"Origin": "http://site.example"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
    ]

    async def talk(client):
        for headers in foreign:
            assert (await client.get(f"{address}operator", headers=headers)).status == 403
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await client.ws_connect(f"{address}socket/operator", headers=headers)
        own = await client.get(address, headers={"Host": f"localhost:{port}"})
        assert "frame-ancestors 'none'" in own.headers["Content-Security-Policy"]
        assert "participant.js" in await own.text()
        assert (await client.get(f"{address}..%2Fserver.py")).status == 404

    assert urlsplit(address).hostname == "127.0.0.1"
    as_client(talk)


def test_the_participants_page_gets_only_cue_and_hand_and_cannot_pause(served):
    view, address = served
    view.show(Log(["For the operator."]))
    view.show(Cue(7, "thumb", "thumb", ["thumb"]))
    view.show(Hand(["thumb"], [0.5], "", 1.0))

    async def talk(client):
        async with client.ws_connect(f"{address}socket/participant") as page:
            assert [(await page.receive_json())["kind"] for _ in "12"] == ["Cue", "Hand"]
            for answer in ("{", "[]", '{"drawn": "7"}', '{"paused": true}', '{"drawn": 7}'):
                await page.send_str(answer)
        assert view.drawn.get(timeout=60)[:2] == (PARTICIPANT, 7)
        assert not view.paused
        async with client.ws_connect(f"{address}socket/operator") as page:
            await page.send_json({"paused": True})

    as_client(talk)
    wait_until(lambda: view.paused and not view.open_pages)


def test_a_port_that_is_taken_is_named():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match=r"--port \d+ cannot be used"),
        serving(View(), taken.getsockname()[1], PARTICIPANT),
    ):
        pass


def test_the_pages_load_nothing_from_elsewhere_and_make_no_markup_of_text():
    text = "".join(path.read_text("utf-8") for path in PAGES.iterdir())
    assert not re.search(r"https?:|innerHTML|outerHTML|insertAdjacentHTML|document\.write", text)
