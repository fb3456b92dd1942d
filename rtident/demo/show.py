"""Runs the demonstration, and draws its table."""

import asyncio
import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table

from rtident.demo.plants import PLANTS, SPELL
from rtident.online.options import StreamOptions
from rtident.service import daemon as service
from rtident.service.daemon import Daemon
from rtident.service.mqtt.aiomqtt_link import AiomqttLink
from rtident.service.mqtt.embedded import HOST, free_port
from rtident.service.mqtt.link import Login
from rtident.service.settings import Settings

Sources = list[tuple[str, Iterator[bytes]]]  # each plant's topic and payloads

RATE = 250  # samples a second from each plant: the motor changes after eight seconds
TICK = 0.04  # seconds between two messages of a plant
BAR, BAR_LOW = 6, 0.95  # the drawn λ range: characters (a line has 80), and its lowest λ
HORIZON = 16
PLAIN_SECONDS = 2.0  # between two tables, where they cannot be redrawn in place


async def show(duration: float | None, http: str | None, stop: asyncio.Event) -> None:
    console = Console(highlight=False)
    with tempfile.TemporaryDirectory(prefix="rtident-demo-") as folder:
        # Built without the environment, whose settings may name a real broker.
        settings = Settings.model_construct(
            http=http or f"{HOST}:{free_port(9108)}",
            state_dir=Path(folder),
            workers=1,
            qos=0,
            model=StreamOptions(horizon=HORIZON),
            log_level="error",
        )
        async with service.running(settings, embedded_port=0) as daemon:
            console.print(f"Live page: {daemon.url}   Broker: {daemon.broker}", markup=False)
            console.print("Starting. The first start compiles the kernels, in about a minute.")
            daemon.pipeline.searches.prepare()
            sources = await asyncio.to_thread(_simulate)
            while not (daemon.ready and daemon.pipeline.searches.ready):
                if stop.is_set():
                    return
                await asyncio.sleep(0.05)
            publishing = asyncio.create_task(_publish(settings, daemon, sources))
            await _watch(console, daemon, math.inf if duration is None else duration, stop)
            publishing.cancel()
            await asyncio.wait([publishing])


def _simulate() -> Sources:
    return [(plant.topic, plant.payloads(seed)) for seed, plant in enumerate(PLANTS)]


async def _publish(settings: Settings, daemon: Daemon, sources: Sources) -> None:
    login = Login.of(settings, daemon.broker, "rtident-plants", daemon=False)
    link = AiomqttLink(login, lambda *_: None, lambda *_: None)
    await link.open()
    try:
        due = time.monotonic()
        while True:
            for topic, payloads in sources:
                batch = b",".join(next(payloads) for _ in range(round(RATE * TICK)))
                link.publish(topic, b"[" + batch + b"]", 0, False)
            due = max(due + TICK, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
    finally:
        await link.close()


async def _watch(console: Console, daemon: Daemon, duration: float, stop: asyncio.Event) -> None:
    began = printed = time.monotonic()
    with Live(console=console, auto_refresh=False) as live:
        while not stop.is_set() and time.monotonic() - began < duration:
            await asyncio.sleep(0.2)
            live.update(_tables(daemon), refresh=True)
            if not console.is_terminal and time.monotonic() - printed > PLAIN_SECONDS:
                printed = time.monotonic()
                console.print(_tables(daemon))
    console.print()


def _tables(daemon: Daemon) -> Group:
    return Group(_predictors(daemon), "", _gains(daemon))


def _gains(daemon: Daemon) -> Table:
    table = _table("", "plant", "true gain", "found", "95% interval", "trust")
    for plant in PLANTS:
        entry = daemon.pipeline.streams.get(plant.topic)
        if entry and entry.plant:
            found, known = entry.plant[0], entry.plant[0]["gain"] is not None
            table.add_row(
                plant.topic.removeprefix("sensors/"),
                f"{plant.model_at(entry.seq - 1).gain[0]:.4g}",
                f"{found['gain']:.4g}" if known else "",
                f"{found['gain_low']:.4g} to {found['gain_high']:.4g}" if known else "",
                f"[{'green' if found['trust'] == 'good' else 'yellow'}]{found['trust']}",
            )
    return table


def _table(caption: str, *headings: str) -> Table:
    table = Table(box=None, caption=caption, padding=(0, 1, 0, 0), header_style="bold underline")
    for heading in headings:
        table.add_column(heading, no_wrap=True)
    return table


def _predictors(daemon: Daemon) -> Table:
    caption = f"The motor changes every {SPELL:,} samples. Error: 1 is that of persistence."
    table = _table(caption, "plant", "samples", "true orders", "found", "λ range", "", "error")
    for plant in PLANTS:
        entry = daemon.pipeline.streams.get(plant.topic)
        if entry and (shape := entry.bank):
            # Under feedback and with a noisy sensor, the best predictor has other orders.
            true = "in a PI loop" if plant.control else str(plant.model_at(entry.seq - 1).orders)
            colour = "default" if plant.control else "green" if shape.orders == true else "yellow"
            table.add_row(
                plant.topic.removeprefix("sensors/"),
                f"{entry.seq:,}",
                true,
                f"[{colour}]{shape.orders}",
                f"{shape.low:.3f}-{shape.high:.3f}",
                f"[cyan]{_bar(shape.low, shape.high)}",
                f"{entry.relative_error or 1.0:.2f}",
            )
    return table


def _bar(low: float, high: float) -> str:
    first, end = (BAR * (value - BAR_LOW) / (1.0 - BAR_LOW) for value in (low, high))
    return "".join("█" if first < cell + 1 and cell <= end else "·" for cell in range(BAR))
