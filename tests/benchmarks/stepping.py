"""The cost of stepping a model from outside: python tests/benchmarks/stepping.py

Each step of 1 ms sets one value, advances and reads one result. The last case is a tick of a
Callback. Times are those of the processor, and the best of several rounds.
"""

import math
import time

import physfw as pf

STEPS, ROUNDS = 20_000, 5


def cart():
    m = pf.Model("cart")
    mass = m.add(pf.Mass("cart", 2))
    m.add(pf.Spring("spring", m.parameter("k", 8)), mass)
    m.add(pf.Force("push", m.parameter("u", 0)), mass)
    return m


def rubbing_cart():
    m = cart()
    m.add(pf.Friction("rub", 0.2), m["cart"])
    m.add(pf.Stop("ends", lower=-0.1, upper=0.1, restitution=0.5), m["cart"])
    return m


def cart_and_pole():
    m = pf.Model("cart and pole", gravity=(0, -9.81))
    body = m.add(pf.Body("cart", 1, 1, position=(0, 0)))
    pole = m.add(pf.Body("pole", 0.1, 0.01, position=(0.01, 0.5)))
    rail = m.add(pf.Prismatic("rail", axis=(1, 0)), m.ground.at((0, 0)), body.at((0, 0)))
    m.add(pf.Revolute("pin"), body.at((0, 0)), pole.at((0, 0)))
    m.add(pf.Force("push", m.parameter("u", 0)), rail)
    return m


def stepped(model, parameter, result):
    run, values = pf.Simulation(model), [1.5 + math.sin(i / 300) for i in range(STEPS)]
    run.advance("1 ms")
    start = time.process_time()
    for value in values:
        run.set({parameter: value})
        run.advance("1 ms")
        run[result]
    return time.process_time() - start


def called_back():
    m = cart()
    law = m.add(pf.Callback("law", lambda t, x: math.sin(t) - x, [m["cart.x"]], "1 ms"))
    m.add(pf.Force("drive", law.y), m["cart"])
    pf.simulate(m, "1 ms")
    start = time.process_time()
    pf.simulate(m, STEPS / 1000)
    return time.process_time() - start


CASES = {
    "cart, a force set": lambda: stepped(cart(), "u", "cart.x"),
    "cart, a stiffness set": lambda: stepped(cart(), "k", "spring.force"),
    "cart with friction and stops": lambda: stepped(rubbing_cart(), "u", "cart.x"),
    "the same, a reaction read": lambda: stepped(rubbing_cart(), "u", "rub.force"),
    "cart and pole": lambda: stepped(cart_and_pole(), "u", "pin.angle"),
    "cart under a Callback": called_back,
}

if __name__ == "__main__":
    for name, case in CASES.items():
        print(f"{name:32}{1e6 * min(case() for _ in range(ROUNDS)) / STEPS:8.1f} us", flush=True)
