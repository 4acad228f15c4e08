"""One-step methods, a file for each. `interface` says what a stepper does, and chooses one."""
