from mpqp.base.checks import Array

def natural_units(
    rows: Array,
    inequalities: int,
    gradient: Array,
    preferred: Array,
    lower: Array,
    upper: Array,
    probing: bool = False,
) -> Array:
    """Return an origin and a unit for each entry of (x, θ), as two rows.

    `rows` are that many inequalities and then the equations, and `gradient` is the cost's gradient,
    as C-ordered rows over (x, θ, 1). θ lies between `lower` and `upper`. A parameter's unit is the
    width of that range, unless the solution changes over a far shorter distance. The origin is
    `preferred`, as far as the bounds on single entries allow.

    With `probing`, bounds may contradict each other, and no unit is guessed: it may be inf.
    """
