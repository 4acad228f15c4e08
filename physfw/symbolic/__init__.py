"""Equations of motion derived in sympy alone. No algebra is shared with the assembler."""
