"""Circuits from netlists, for the tests of this folder."""

import physfw as pf


def circuit(*lines, model=None):
    """Each line is a component and the names of its terminals. "0" is the ground."""
    m = model or pf.Model()
    terminals = {"0": m.ground}
    for component, *ends in lines:
        for name in ends:
            terminals[name] = terminals.get(name) or m.add(pf.Terminal(name))
        m.add(component, *(terminals[name] for name in ends))
    return m
