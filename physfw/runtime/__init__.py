"""The integration loop, compiled once and shared by all models.

It integrates a hybrid, semi-explicit DAE of index 1, which it knows only through its kernels:

    y' = f(t, y, w; m)      the states y
    0  = g(t, y, w; m)      the algebraic variables w, the constraints' multipliers among them
    0 <= c(t, y, w; m)      the guards, which hold for as long as the discrete state m may stay

The discrete state is the modes of the laws and the set of active constraints. `driver` takes
steps with m frozen, `event_location` finds where a guard is crossed, and `event_iteration` finds
the m and the states that follow. `ensemble` takes many runs in one call.

Python imports only `build`, `constants`, `state` and `structures`. Importing any other module
makes numba translate it, which `build` does in a process of its own.
"""
