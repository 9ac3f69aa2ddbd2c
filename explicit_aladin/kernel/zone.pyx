"""Solves for one zone's multipliers while those of the other zones stay fixed.

It is a dual active-set method with bounded multipliers, which changes one row at a time. All that
it needs of a pattern is the inverse of K on the active rows, so a table can stand in for every
factorisation. The path does not depend on whether it does.
"""

from libc.math cimport INFINITY, fabs, isinf
from libc.string cimport memcpy, memset

from explicit_aladin.kernel.loops cimport any_outside
from explicit_aladin.kernel.patterns cimport find, invert, note, prefetch, row_key, zone_key
from mpqp.kernel.pivot cimport ACTIVE, EXCEEDED, FREE, is_active
from mpqp.kernel.products cimport padded, subtract_rows

from mpqp import tolerances


cdef double DEPENDENT = tolerances.DEPENDENT
cdef double CANCELLATION = tolerances.CANCELLATION
cdef double NEGLIGIBLE = tolerances.NEGLIGIBLE


cdef void read_pattern(Zone* zone) noexcept nogil:
    """List the active rows, after the states were set from outside."""
    cdef int first, four = 0, row, count = 0, sides = 0
    cdef int* active = zone.active
    cdef const int8_t* state = zone.own.state
    cdef uint64_t key = zone_key(zone.number)
    for first in range(0, zone.size, 4):
        memcpy(&four, state + first, 4)
        for row in range(first, first + 4 * (four != 0)):
            active[count] = row
            count += state[row] & 1
            sides += state[row] != FREE
    for row in range(count):
        key ^= row_key(zone.active[row])
    zone.count, zone.key, zone.exceeds, zone.inverse = count, key, sides > count, NULL


cdef inline double bound(const Zone* zone, int row) noexcept nogil:
    return zone.own.upper[row] if zone.own.state[row] > 0 else zone.own.lower[row]


cdef void join(Context* context, Zone* zone, int row) noexcept nogil:
    cdef int i = zone.count
    while i and zone.active[i - 1] > row:
        zone.active[i] = zone.active[i - 1]
        i -= 1
    zone.active[i], zone.count = row, zone.count + 1
    zone.key, zone.inverse = zone.key ^ row_key(row), NULL
    context.changes += 1


cdef void leave(Context* context, Zone* zone, int position) noexcept nogil:
    cdef int i
    zone.key, zone.inverse = zone.key ^ row_key(zone.active[position]), NULL
    zone.count -= 1
    for i in range(position, zone.count):
        zone.active[i] = zone.active[i + 1]
    context.changes += 1


cdef inline void pin(Context* context, Zone* zone, int row, double change) noexcept nogil:
    """Fix a multiplier at the end of its range that `change` points to."""
    cdef int8_t side = zone.own.state[row]
    if side * change > 0:
        zone.own.multiplier[row] = side * context.penalty * zone.softness[row]
        zone.own.state[row], zone.exceeds = side * EXCEEDED, True
    else:
        zone.own.multiplier[row], zone.own.state[row] = 0, FREE


cdef void drop_dependent(Context* context, Zone* zone, int position) noexcept nogil:
    cdef int row = zone.active[position]
    cdef double change = -zone.own.multiplier[row]
    subtract_rows(zone.own.value, zone.size, zone.K, zone.size, &row, &change, 1)
    zone.own.multiplier[row], zone.own.state[row] = 0, FREE
    context.travel += fabs(change)
    leave(context, zone, position)


cdef bint fetch_inverse(Context* context, Zone* zone) noexcept nogil:
    """Look the pattern's inverse up, or compute it. Return False if that is over the budget."""
    cdef double count = zone.count
    cdef int line
    if context.log != NULL:
        note(context.log, zone.key, zone.number, zone.own.state, zone.size)
    if context.stored != NULL:
        zone.inverse, zone.stride = find(context.stored, zone.key), zone.count
        if zone.inverse != NULL:
            for line in range((zone.count * zone.count + 7) // 8):
                prefetch(zone.inverse + 8 * line)
            return True
    context.budget -= count * count * count
    if context.budget < 0:
        return False
    invert(zone.K, zone.size, zone.active, zone.count, zone.computed, context.effect)
    zone.inverse, zone.stride, context.missed = zone.computed, padded(zone.count, 4), True
    return True


cdef bint adopt_pattern(Context* context, Zone* zone) noexcept nogil:
    """Set `inverse`, after freeing the rows that depend on earlier ones, as a guess's may."""
    cdef int i = 0
    cdef uint64_t key = zone_key(zone.number)
    cdef const double* inverse
    if context.stored != NULL and context.stored.complete and not find(context.stored, zone.key):
        # A complete table lacks only what is dependent.
        while i < zone.count:
            if find(context.stored, key ^ row_key(zone.active[i])):
                key ^= row_key(zone.active[i])
                i += 1
            else:
                drop_dependent(context, zone, i)
    while zone.count and zone.inverse == NULL:
        if not fetch_inverse(context, zone):
            return False
        inverse = zone.inverse
        for i in range(zone.count - 1, -1, -1):
            if inverse[i * (zone.stride + 1)] == 0:
                drop_dependent(context, zone, i)
    return True


cdef inline void set_step(Context* context, const Zone* zone) noexcept nogil:
    """step = −inverse·right"""
    cdef int length = padded(zone.count, 4)
    memset(context.step, 0, length * sizeof(double))
    subtract_rows(
        context.step, length, zone.inverse, zone.stride, context.counting, context.right,
        zone.count,
    )


cdef inline bint is_fixed(const Zone* zone, int row) noexcept nogil:
    """An input whose two bounds are equal stays active, with a multiplier of either sign."""
    return zone.own.lower[row] == zone.own.upper[row] and isinf(zone.softness[row])


cdef inline double room(
    const Context* context, const Zone* zone, int row, double change, double length
) noexcept nogil:
    """How many times `change` fits, up to `length`, before the multiplier is zero or its cap."""
    cdef double side = zone.own.state[row], cap = context.penalty * zone.softness[row]
    cdef double size = side * zone.own.multiplier[row], growth = side * change
    cdef double end = size + length * growth
    if is_fixed(zone, row):
        return length
    if end < 0:
        return max(0.0, -size / growth)
    return max(0.0, (cap - size) / growth) if end > cap else length


cdef inline void ascend(Context* context, Zone* zone) noexcept nogil:
    """Move the active rows toward their bounds, which are `right` away, until one blocks."""
    cdef int i, blocker = -1
    cdef double limit, length = 1
    cdef double* step = context.step
    set_step(context, zone)
    for i in range(zone.count):
        limit = room(context, zone, zone.active[i], step[i], length)
        if limit < length:
            length, blocker = limit, i
    for i in range(zone.count):
        step[i] *= length
        context.travel += fabs(step[i])
        zone.own.multiplier[zone.active[i]] += step[i]
    subtract_rows(zone.own.value, zone.size, zone.K, zone.size, zone.active, step, zone.count)
    if blocker >= 0:
        i = zone.active[blocker]
        # The multiplier has arrived at one end of its range.
        limit = fabs(zone.own.multiplier[i]) - context.penalty * zone.softness[i] / 2
        pin(context, zone, i, zone.own.state[i] * limit)
        leave(context, zone, blocker)


cdef inline int worst_row(const Context* context, const Zone* zone) noexcept nogil:
    """Return the free row that is furthest beyond a bound, or exceeded one within it, or −1."""
    cdef const Rows* own = &zone.own
    cdef int row, worst = -1
    cdef double size, largest = context.tolerance
    if not zone.exceeds and not any_outside(own.value, own.lower, own.upper, zone.size, largest):
        return -1
    for row in range(zone.size):
        if own.state[row] == FREE:
            size = max(own.value[row] - own.upper[row], own.lower[row] - own.value[row])
        elif is_active(own.state[row]):
            continue
        else:
            size = (bound(zone, row) - own.value[row]) * (own.state[row] // EXCEEDED)
        if size > largest:
            largest, worst = size, row
    return worst


cdef bint bring_in(Context* context, Zone* zone, int row) noexcept nogil:
    """Move a row's multiplier until the row meets its bound, and keep the active rows on theirs.

    Active rows that block on the way leave. Return False if it cannot be done.
    """
    cdef Rows* own = &zone.own
    cdef double* step = context.step
    cdef double* effect = context.effect
    cdef int i, blocker
    cdef double sign, distance, length, limit, largest
    cdef bint meets
    if own.state[row] == FREE:
        own.state[row] = ACTIVE if own.value[row] > own.upper[row] else -ACTIVE
    else:
        own.state[row] //= EXCEEDED
    sign = 1 if own.value[row] > bound(zone, row) else -1
    while True:
        # A unit of the row's multiplier changes the others by `step`, and lowers the values by
        # `effect`. The second term of the distance takes out the error of `step`.
        for i in range(zone.count):
            context.right[i] = zone.K[row * zone.size + zone.active[i]]
        set_step(context, zone)
        memcpy(effect, zone.K + row * zone.size, zone.size * sizeof(double))
        for i in range(zone.count):
            context.right[i] = -step[i]
        subtract_rows(effect, zone.size, zone.K, zone.size, zone.active, context.right, zone.count)
        distance, largest = effect[row], 1
        for i in range(zone.count):
            distance += step[i] * effect[zone.active[i]]
            largest = max(largest, fabs(step[i]))
        meets = distance > DEPENDENT + CANCELLATION * largest * largest
        limit = max(sign * (own.value[row] - bound(zone, row)), 0.0) / distance
        length, blocker = room(context, zone, row, sign, limit if meets else INFINITY), -1
        meets &= length == limit
        for i in range(zone.count):
            if fabs(step[i]) > NEGLIGIBLE * largest:
                limit = room(context, zone, zone.active[i], sign * step[i], length)
                if limit < length:
                    length, blocker = limit, i
        if isinf(length):
            return False
        context.travel += length * largest
        length *= sign
        own.multiplier[row] += length
        for i in range(zone.count):
            own.multiplier[zone.active[i]] += length * step[i]
        subtract_rows(own.value, zone.size, effect, 0, context.counting, &length, 1)
        if blocker < 0:
            if meets:
                join(context, zone, row)
            else:
                pin(context, zone, row, sign)
            return True
        pin(context, zone, zone.active[blocker], sign * step[blocker])
        leave(context, zone, blocker)
        if not adopt_pattern(context, zone):
            return False


cdef bint solve_zone(Context* context, Zone* zone) noexcept nogil:
    """Bring the zone's rows to their optimality conditions. Return False to give up."""
    cdef int i, row, _
    cdef double largest
    for _ in range(20 + 10 * zone.size):
        if zone.inverse == NULL and zone.count and not adopt_pattern(context, zone):
            return False
        largest = 0
        for i in range(zone.count):
            row = zone.active[i]
            context.right[i] = bound(zone, row) - zone.own.value[row]
            largest = max(largest, fabs(context.right[i]))
        if largest > context.tolerance:
            ascend(context, zone)
            continue
        row = worst_row(context, zone)
        if row < 0:
            for i in range(zone.count):
                row = zone.active[i]
                if zone.own.state[row] * zone.own.multiplier[row] < 0 and is_fixed(zone, row):
                    zone.own.state[row] = -zone.own.state[row]
            return True
        if not bring_in(context, zone, row):
            return False
    return False
