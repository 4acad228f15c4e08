"""What a tick of a sampled controller costs: python tests/benchmarks/ticks.py

Each figure is the processor time of a whole run over its ticks, so it includes the step of the
plant between two ticks. It is the best of five runs.
"""

import time

import physfw as pf

TICKS, PERIOD = 100_000, 1e-3


def loop(controller):
    m = pf.Model(duration=TICKS * PERIOD)
    mass = m.add(pf.Mass("mass", 1, x0=1))
    m.add(pf.Force("push", m.add(controller(mass)).y), mass)
    return m.compile()


def cost(system, **options):
    """Microseconds for each tick."""
    times = []
    for _ in range(5):
        start = time.process_time()
        pf.simulate(system, **options)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / TICKS


CONTROLLERS = {
    "Sample": lambda mass: pf.Sample("law", -4 * mass.x - 0.01 * mass.v, PERIOD),
    "PID": lambda mass: pf.PID("law", -mass.x, 4, 0.01, 0.02, -3, 3, PERIOD),
    "Noise": lambda mass: pf.Noise("law", 1, PERIOD, seed=0),
}

if __name__ == "__main__":
    print(f"{'us per tick':12}{'end only':>10}{'every step':>12}")
    for name, controller in CONTROLLERS.items():
        system = loop(controller)
        print(f"{name:12}{cost(system, t_eval=[TICKS * PERIOD]):10.2f}{cost(system):12.2f}")
