from mpqp.base.checks import Array

def negative_point(form: Array, rows: Array, tolerance: float) -> Array | None:
    """Return a y with rows @ z ≥ 0 and z' form z < −tolerance·z'z, where z = (y, 1), or None.

    None proves that there is no such y. Distances below THIN count as zero, so y should be of the
    order of one. A tolerance below the form's own rounding errors is raised to them.
    """
