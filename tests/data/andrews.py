"""Andrews' squeezing mechanism, from the points and bodies in andrews.json."""

import json
from pathlib import Path

import physfw as pf


def build():
    data = json.loads(Path(__file__).with_suffix(".json").read_text())
    m, at = pf.Model("andrews"), data["points"]
    bodies = {name: m.add(pf.Body(name, *fields)) for name, fields in data["bodies"].items()}
    for point, a, b in data["hinges"]:
        m.add(pf.Revolute(f"{a}-{b}", at[point]), bodies.get(a, m.ground), bodies[b])
    m.add(pf.Spring("spring", 4530, 0.07785), m.ground.at(at["C"]), bodies["K3"].at(at["D"]))
    m.add(pf.Torque("motor", 0.033), m["ground-K1"])
    return m
