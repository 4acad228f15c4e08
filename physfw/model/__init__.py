"""Declaring a model. Nothing here solves an equation.

What a component is written in
    `terms`, `fields`, `ports`, `domains`, `shapes`, `visuals` and `component`.
What its expressions are made of
    `symbols`, `signals`, `interpolation`, `vectors`, `loops`, `outline` and `calls`.
From what a user types to SI
    `spelling`, `units`, `arguments`, `rotations`, `digits` and, for Python functions, `laws`.
The model
    `model`, which has `binding` turn each component into its terms, with `implicit`, `names`,
    `topology` and `surfaces`.
Including, replacing and removing
    `composition`, `placement` and `editing`, which all copy by `rewriting`.
The checks of the whole
    `validate` and `unit_checks`, which asks `dimensions`, `cycles` and `temperatures`.
"""
