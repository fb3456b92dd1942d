"""The demonstration's plants."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import msgspec
import numpy as np

from rtident.jit import Floats
from rtident.model.model import Model
from rtident.model.orders import Orders

SPELL = 2000  # samples for which a plant keeps one model
SPELLS = 64  # in one simulation, which then starts again
HOLD = 500  # samples for which a loop keeps one setpoint


@dataclass(frozen=True)
class DemoPlant:
    """With several models it takes them in turn. `control` is a PI controller's gain and time."""

    topic: str
    level: float
    noise: float
    models: tuple[Model, ...]
    control: tuple[float, float] | None = None

    def model_at(self, sample: int) -> Model:
        return self.models[sample // SPELL % len(self.models)]

    def payloads(self, seed: int) -> Iterator[bytes]:
        random, length = np.random.default_rng(seed), SPELL * SPELLS
        u = np.repeat(random.choice((-1.0, 1.0), length // 4), 4) + random.normal(0, 0.3, length)
        noise = random.normal(0.0, self.noise, length)
        if self.control:
            setpoint = np.repeat(random.uniform(-20.0, 20.0, length // HOLD), HOLD)
            u = _controlled(self.models[0], *self.control, setpoint - noise)
        driven = bool(self.models[0].b)
        outputs = [model.simulate(u if driven else None, noise=noise) for model in self.models]

        def payload(k: int) -> bytes:
            y = round(self.level + float(outputs[k // SPELL % len(outputs)][k]), 4)
            return msgspec.json.encode({"y": y, "u": round(float(u[k]), 4)} if driven else y)

        return map(payload, (k % length for k in count()))


def _controlled(plant: Model, gain: float, time: float, demand: Floats) -> Floats:
    """The input that a PI controller gives the plant. `demand` is the setpoint less the noise."""
    law = gain * np.array([1 + 1 / time, -1.0])
    forward = np.convolve(law, (0.0,) * plant.orders.nk[0] + plant.b[0])
    loop = np.polynomial.polynomial.polyadd(np.convolve(plant.a, (1.0, -1.0)), forward)
    taps = np.convolve(law, plant.a)
    orders = Orders(len(loop) - 1, (len(taps),), (0,), structure="oe")
    return Model(orders, tuple(loop), (tuple(taps),)).simulate(demand)


# A gain of 4, lags of 100 and 25 samples, and a dead time of 20.
KILN = Model(Orders(2, (1,), (21,), structure="oe"), (1, -1.95, 0.9504), ((0.0016,),))

PLANTS = (
    DemoPlant("sensors/oven", 180, 0.05, (Model(Orders(1, (1,), (3,)), (1, -0.9), ((0.5,),)),)),
    DemoPlant("sensors/vibration", 0, 0.1, (Model(Orders(4), (1, -1.3, 1.1, -0.9, 0.6)),)),
    DemoPlant(
        "sensors/motor",
        1500,
        0.5,
        (
            Model(Orders(1, (1,), (1,)), (1, -0.7), ((12.0,),)),
            Model(Orders(3, (2,), (2,)), (1, -1.9, 1.54, -0.48), ((4.0, 2.5),)),
        ),
    ),
    DemoPlant("sensors/kiln", 600, 0.2, (KILN,), control=(0.3, 100.0)),
)
