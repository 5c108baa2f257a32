"""Where calls run. `backend` chooses among this process, `pool`, `executor`, `cluster`, `runner`.

`transport` carries an objective to another process, with the caller's state. In the caller,
`survey` finds the values that the objective can reach, and `snapshot` pickles each alone. In the
worker, `restoring` replaces those that differ from a fresh import, except for what `scratch` and
`noise` say that each process must have of its own.
"""
