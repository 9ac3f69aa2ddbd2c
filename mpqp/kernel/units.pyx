"""Finds the natural unit of each variable and parameter: how far it moves before a row notices.

The rules compare only numbers of one row or of one column, so the units that they find follow any
change of the caller's units or of a row's scale. A tiny coefficient and a huge bound both put a row
far away, where the nearer rows outvote it.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free

from mpqp.kernel.buffers cimport address, zeros

import numpy as np

from mpqp import tolerances


cdef double BOUNDLESS = tolerances.BOUNDLESS
cdef double VANISHING = tolerances.VANISHING
cdef double LOCATED = tolerances.LOCATED
cdef double WIDE = tolerances.WIDE
cdef double BIG_M_RATIO = tolerances.BIG_M_RATIO
cdef double RANGE_AS_UNIT = tolerances.RANGE_AS_UNIT
cdef double NOISE = tolerances.NOISE
cdef double MARGIN = tolerances.MARGIN


cdef inline bint is_known(double unit) noexcept:
    return unit < INFINITY


cdef inline bint is_noise(double small, double large) noexcept:
    """Of two sizes as far apart as rounding, the one further from 1 is taken for the artefact."""
    return small < VANISHING * large and small * large < 1


cdef inline void insert_sorted(double* values, int count, double value) noexcept:
    while count > 0 and values[count - 1] > value:
        values[count] = values[count - 1]
        count -= 1
    values[count] = value


@cython.final
cdef class Survey:
    cdef int n, d, m, inequalities
    cdef bint probing
    cdef const double* rows       # (m, d + 1) over (x, θ, 1): the inequalities, then the equations
    cdef const double* gradient   # (n, d + 1)
    cdef const double* preferred  # the origin, unless the bounds exclude it
    cdef double* origin
    cdef double* width
    cdef double* unit
    cdef double* constants        # each row's value at the origin, or 0 if that is only rounding
    cdef double* distances        # of each column, before the others are heard
    cdef double* votes
    cdef const double** nearest   # each column's nearest row that misses the origin, or NULL

    def __dealloc__(self):
        free(self.constants)
        free(self.nearest)

    cdef int only(self, int j) noexcept:
        """Return the one column that a row has, or −1 if it has several."""
        cdef int k, column = -1
        for k in range(self.d):
            if self.rows[j * (self.d + 1) + k] != 0:
                if column >= 0:
                    return -1
                column = k
        return column

    cdef void place_variables(self) noexcept:
        """Set each variable's origin and width from the rows that hold nothing else."""
        cdef int j, k, only, d = self.d
        cdef const double* row
        # Until the last loop, `origin` and `width` hold the lower and the upper bound.
        for k in range(self.n):
            self.origin[k], self.width[k] = -INFINITY, INFINITY
        for j in range(self.inequalities):
            row, only = self.rows + j * (d + 1), self.only(j)
            if 0 <= only < self.n and row[only] > 0:
                self.origin[only] = max(self.origin[only], -row[d] / row[only])
            elif 0 <= only < self.n:
                self.width[only] = min(self.width[only], -row[d] / row[only])
        for k in range(self.n):
            if self.probing and self.origin[k] > self.width[k]:
                self.origin[k], self.width[k] = self.width[k], self.origin[k]
            self.place(k, self.origin[k], self.width[k])

    cdef double cap(self, int k) noexcept:
        """Return how far rows through the origin, such as 0 ≤ x ≤ 150y, let a variable go."""
        cdef int i, j
        cdef const double* row
        cdef double room, ahead = INFINITY, behind = INFINITY
        for j in range(self.inequalities):
            row, room = self.rows + j * (self.d + 1), 0
            if row[k] == 0 or self.constants[j] != 0:
                continue
            for i in range(self.d):
                if i != k and row[i] != 0:
                    room += fabs(row[i] / row[k]) * (self.width[i] if i < self.n else INFINITY)
            if row[k] < 0:
                ahead = min(ahead, room)
            else:
                behind = min(behind, room)
        return max(ahead, behind) or INFINITY

    cdef void place(self, int k, double lower, double upper) noexcept:
        """Put the origin as preferred, or else mid-range, away from the rows at the ends."""
        self.origin[k] = min(max(lower, self.preferred[k]), upper)
        if (self.origin[k] != self.preferred[k]
                and upper - lower <= RANGE_AS_UNIT * fabs(self.origin[k])):
            self.origin[k] = (lower + upper) / 2
        self.width[k] = max(upper - self.origin[k], self.origin[k] - lower)
        if self.width[k] >= BOUNDLESS:
            self.width[k] = INFINITY

    cdef double constant(self, const double* row) noexcept:
        """Return a row's value at the origin, or 0 if that is rounding or a strict inequality.

        A bounded variable tells what is small in its row. Only without one do the parameters'
        ranges tell, as they may be big-Ms.
        """
        cdef int k
        cdef double value = row[self.d], noise = VANISHING * fabs(value)
        cdef bint told = False
        for k in range(self.d):
            value += row[k] * self.origin[k]
            noise += LOCATED * fabs(row[k] * self.origin[k])
            if is_known(self.width[k]):
                if k < self.n or not told:
                    noise += fabs(row[k]) * min(MARGIN * self.width[k], MARGIN)
                noise += fabs(row[k]) * min(NOISE * self.width[k], MARGIN)
                told |= k < self.n and row[k] != 0
            else:
                noise += fabs(row[k]) * NOISE
        return value if fabs(value) > noise else 0

    cdef double distance(self, int k) noexcept:
        """Return how far it is along an axis to the nearest rows that miss the origin."""
        cdef int j
        cdef double step, near, far, ahead = INFINITY, behind = INFINITY
        for j in range(self.inequalities):
            step = self.rows[j * (self.d + 1) + k]
            if step != 0 and self.constants[j] != 0:
                step = -self.constants[j] / step
                if fabs(step) < min(ahead, behind):
                    self.nearest[k] = self.rows + j * (self.d + 1)
                if step > 0:
                    ahead = min(ahead, step)
                else:
                    behind = min(behind, -step)
        near, far = min(ahead, behind), max(ahead, behind)
        # The origin may be close to one side by chance, or the other side may be a big-M. Bounds of
        # (−1e-9, 1) and of (−1, 1e9) differ only in their units, so here their size has to tell.
        return min(far if far <= BIG_M_RATIO * near or far * near < 1 else near, self.width[k])

    cdef double rival(self, const double* row, int k) noexcept:
        """Return the largest term of a row but that of column k, among those with a unit."""
        cdef int i
        cdef double term = 0
        for i in range(self.d):
            if i != k and is_known(self.unit[i]):
                term = max(term, fabs(row[i]) * self.unit[i])
        return term

    cdef bint is_open(self, const double* row, int k) noexcept:
        """Whether a row has a column besides k that has no unit yet."""
        cdef int i
        for i in range(self.d):
            if i != k and row[i] != 0 and not is_known(self.unit[i]):
                return True
        return False

    cdef double balance(self, int k, bint homogeneous, bint patient) noexcept:
        """Return the least size at which column k matches the other terms of a row, or 0.

        If `patient`, open equations are left out: their largest term may be the one not yet known.
        """
        cdef int j, count = 0
        cdef double term, constant
        cdef const double* row
        for j in range(self.m):
            row = self.rows + j * (self.d + 1)
            constant = fabs(self.constants[j])
            if patient and j >= self.inequalities and row[k] != 0 and self.is_open(row, k):
                continue
            if row[k] != 0 and not (homogeneous and j < self.inequalities and constant > 0):
                # An equation sets no limit. Its constant is one more term to match.
                term = max(self.rival(row, k), constant * (j >= self.inequalities))
                if term > 0:
                    insert_sorted(self.votes, count, term / fabs(row[k]))
                    count += 1
        for j in range(count // 2, 0, -1):
            if is_noise(self.votes[j - 1], self.votes[j]):
                return self.votes[j]
        return self.votes[0] if count else 0

    cdef double force(self, int i) noexcept:
        """Return the size of the cost's gradient in variable i, but for the part from θ."""
        cdef int k
        cdef const double* row = self.gradient + i * (self.d + 1)
        cdef double size = fabs(self.constant(row))
        for k in range(self.n):
            if is_known(self.unit[k]):
                size += fabs(row[k]) * self.unit[k]
        return size

    cdef double sway(self, int k) noexcept:
        """Return the size at which parameter k rivals the other forces on a variable, or 0."""
        cdef int i
        cdef double force, size = INFINITY, energy = 0
        cdef const double* row
        for i in range(self.n):
            if is_known(self.unit[i]):
                energy = max(energy, self.force(i) * self.unit[i])
        for i in range(self.n):
            row = self.gradient + i * (self.d + 1)
            if row[k] != 0 and is_known(self.unit[i]) and self.unit[i] > 0:
                # Without curvature a variable feels the others' forces through the rows.
                force = self.force(i)
                if row[i] * self.unit[i] * self.unit[i] <= VANISHING * energy:
                    force = energy / self.unit[i]
                if force > 0:
                    size = min(size, force / fabs(row[k]))
        return size if is_known(size) else 0

    cdef double drive(self) noexcept:
        """Return the most that the cost gains from moving one variable, to a factor of two."""
        cdef int i, k
        cdef const double* row
        cdef double force, energy = 0
        for k in range(self.n):
            row = self.gradient + k * (self.d + 1)
            force = fabs(self.constant(row))
            for i in range(self.n, self.d):
                if is_known(self.unit[i]):
                    force += fabs(row[i]) * self.unit[i]
            if row[k] > 0:
                energy = max(energy, force * force / row[k])
        return energy

    cdef bint in_row(self, int k, double unit) noexcept:
        """Whether a row with other columns, and off the origin, is about one unit along axis k."""
        cdef int j
        for j in range(self.inequalities):
            if 0 < fabs(self.constants[j]) <= 2 * unit * fabs(self.rows[j * (self.d + 1) + k]):
                if self.only(j) < 0:
                    return True
        return False

    cdef bint consider(self, int k, double size, double trust) noexcept:
        """Take `size` as a unit if there is none, or cut down a unit of over `trust` times that."""
        cdef double unit = self.unit[k]
        if size > 0 and not is_known(unit):
            self.unit[k] = min(size, self.width[k])
            return True
        if 0 < size * trust < unit and not is_noise(size, unit):
            # A steep law looks like a big-M, but nobody writes a small big-M. So a small range is
            # met halfway, and a row that is near is all but believed.
            if size < VANISHING * unit:
                self.unit[k] = size
            elif unit > BIG_M_RATIO:
                self.unit[k] = size * RANGE_AS_UNIT
            else:
                least = unit / RANGE_AS_UNIT if self.in_row(k, unit) else sqrt(size * unit)
                self.unit[k] = max(size * trust, least)
        return False

    cdef bint spread(self, bint first, bint patient) noexcept:
        """Derive units from those of the other columns. Return whether any column got its first."""
        cdef int k
        cdef bint news = False
        cdef double energy, curvature, size, asked
        for k in range(self.n, self.d):
            if first or not is_known(self.unit[k]):
                size = min(self.balance(k, True, patient) or INFINITY, self.sway(k) or INFINITY)
                news |= is_known(size) and self.consider(k, size, RANGE_AS_UNIT)
        # A variable gets room for as much cost as any, even if θ hardly reaches it.
        energy = self.drive()
        for k in range(self.n):
            curvature = self.gradient[k * (self.d + 2)]
            size = sqrt(energy / curvature) if curvature > 0 else 0
            if first and self.unit[k] < LOCATED * min(size, self.width[k], 1 / self.unit[k]):
                # The origin is a hair from a row, and the variable is free on the other side.
                self.unit[k] = INFINITY
            if (first and size < self.unit[k] / BIG_M_RATIO) or not is_known(self.unit[k]):
                asked = self.balance(k, False, patient and size == 0)
                if size >= VANISHING * asked or is_noise(size, asked):
                    size = max(size, asked)
                news |= self.consider(k, size, BIG_M_RATIO)
            if is_known(self.unit[k]):
                energy = max(energy, curvature * self.unit[k] * self.unit[k])
        return news

    cdef bint swamps(self, int k, double unit) noexcept:
        """Whether a unit of column k is far more than the rest of an equation can balance.

        Columns whose nearest row has column k too are left out, as they are no better witnesses.
        """
        cdef int i, j
        cdef double term
        cdef const double* row
        for j in range(self.inequalities, self.m):
            row, term = self.rows + j * (self.d + 1), 0
            for i in range(self.d if row[k] != 0 else 0):
                if row[i] != 0 and (self.nearest[i] == NULL or self.nearest[i][k] == 0):
                    term = max(term, fabs(row[i]) * self.distances[i])
            if 0 < RANGE_AS_UNIT * term < fabs(row[k]) * unit:
                return True
        return False

    cdef bint is_suspect(self, int k) noexcept:
        """Whether a column's distance may mislead.

        It may be that of a big-M or of a rounding error in a row, or an equation may tie the column
        to nearer bounds.
        """
        cdef double unit = self.distances[k]
        return is_known(unit) and (
            BIG_M_RATIO < unit and (unit * VANISHING > 1 or not self.in_row(k, unit))
            or self.swamps(k, unit)
        )

    cdef void believe_one(self) noexcept:
        """In an LP whose limits are all suspects, as in watts, take the least for a unit."""
        cdef int k, least = -1
        cdef double distance = 1 / VANISHING
        for k in range(self.d):
            if 0 < self.unit[k] < INFINITY or k < self.n and self.gradient[k * (self.d + 2)] > 0:
                return
            if k < self.n and 0 < self.distances[k] < distance:
                least, distance = k, self.distances[k]
        if least >= 0:
            self.unit[least] = distance

    cdef void run(self) noexcept:
        cdef int j, k
        cdef double size
        for j in range(self.m):
            self.constants[j] = self.constant(self.rows + j * (self.d + 1))
        for k in range(self.d):
            size = self.distance(k)
            size = size if is_known(size) or k >= self.n else self.cap(k)
            self.distances[k] = self.width[k] if self.width[k] <= RANGE_AS_UNIT * size else size
        for k in range(self.d):
            # A suspect is no witness for the others, so it gets its unit from them.
            self.unit[k] = INFINITY if self.is_suspect(k) else self.distances[k]
        self.believe_one()
        # Where all parameters have units, a chain of equations hands them on to the states.
        cdef bint patient = True
        for k in range(self.n, self.d):
            patient &= is_known(self.unit[k])
        self.spread(True, patient)
        for k in range(self.d):
            while not is_known(self.unit[k]) and (
                self.spread(False, patient) or self.spread(False, False)
            ):
                pass
            if not self.probing and not is_known(self.unit[k]):
                # A homogeneous problem has no length of its own, only ratios between its columns.
                size = self.gradient[k * (self.d + 2)] if k < self.n else 0
                self.unit[k] = min(self.distances[k], 1 / sqrt(size) if size > 0 else 1)
                if self.distances[k] <= BIG_M_RATIO * BIG_M_RATIO:
                    self.unit[k] = self.distances[k]
        for k in range(self.d):
            if self.is_suspect(k):
                size, self.unit[k] = self.unit[k], self.distances[k]
                self.consider(k, size, BIG_M_RATIO if k < self.n else RANGE_AS_UNIT)
            if not self.unit[k] > 0:
                # A variable between equal bounds has no size but that of its neighbours in a row.
                size = self.balance(k, False, False) if k < self.n else 0
                self.unit[k] = size or max(1.0, fabs(self.origin[k]))
            # In a finer unit, the rounding of the numbers themselves would exceed the tolerances.
            self.unit[k] = max(self.unit[k], 10 * WIDE * fabs(self.origin[k]))


def natural_units(rows, int inequalities, gradient, preferred, lower, upper, bint probing=False):
    cdef int k
    cdef const double* low = <double*>address(lower)
    cdef const double* high = <double*>address(upper)
    cdef Survey survey = Survey.__new__(Survey)
    survey.n, survey.m, survey.d = len(gradient), len(rows), len(gradient) + len(lower)
    survey.inequalities, survey.preferred = inequalities, <double*>address(preferred)
    survey.probing, result = probing, np.empty((2, survey.d))
    survey.rows, survey.gradient = <double*>address(rows), <double*>address(gradient)
    survey.origin = <double*>address(result)
    survey.unit = survey.origin + survey.d
    survey.constants = <double*>zeros(2 * survey.m + 2 * survey.d, sizeof(double))
    survey.nearest = <const double**>zeros(survey.d, sizeof(double*))
    survey.votes = survey.constants + survey.m
    survey.width = survey.votes + survey.m
    survey.distances = survey.width + survey.d
    survey.place_variables()
    for k in range(survey.n, survey.d):
        survey.place(k, low[k - survey.n], high[k - survey.n])
    survey.run()
    return result
