"""Presolve's operations on whole rows. In NumPy they would take longer than a small enumeration."""

from libc.math cimport fabs, fma, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from mpqp.kernel.buffers cimport address, zeros
from mpqp.kernel.vectors cimport dot, largest, scale

import numpy as np

from mpqp import tolerances


cdef double VANISHING = tolerances.VANISHING
cdef double NOISE = tolerances.NOISE
cdef double SPANNED = tolerances.SPANNED
cdef double BOUNDLESS = tolerances.BOUNDLESS

cdef object empty = np.empty, contiguous = np.ascontiguousarray, intp = np.intp


def product(left, right, double noise=VANISHING):
    left, right = contiguous(left), contiguous(right)
    cdef Py_ssize_t i, j, k, count = len(left), inner = len(right), width = right.shape[1]
    result = np.zeros((count, width))
    cdef const double* a = <double*>address(left)
    cdef const double* b = <double*>address(right)
    cdef double* out = <double*>address(result)
    cdef double* terms = <double*>zeros(width, sizeof(double))
    cdef double factor
    for i in range(count):
        for k in range(inner):
            factor = a[i * inner + k]
            for j in range(width if factor != 0 else 0):
                out[j] += factor * b[k * width + j]
                terms[j] += fabs(factor * b[k * width + j])
        for j in range(width):
            out[j] = out[j] if fabs(out[j]) > noise * terms[j] else 0
            terms[j] = 0
        out += width
    free(terms)
    return result


def exact_product(rows, point):
    cdef Py_ssize_t i, k, size = len(point)
    result = np.zeros(len(rows))
    cdef const double* row = <double*>address(rows)
    cdef const double* w = <double*>address(point)
    cdef double* out = <double*>address(result)
    cdef double term, total, before, part
    for i in range(len(rows)):
        total = 0
        for k in range(size):
            term, before = row[k] * w[k], total
            total += term
            part = total - before
            out[i] += fma(row[k], w[k], -term) + ((before - (total - part)) + (term - part))
        out[i] += total
        row += size
    return result


def inequalities(problem):
    cdef Py_ssize_t j, k, count = 0, m = len(problem.b), extra = len(problem.theta_b)
    cdef int n = len(problem.f), p = len(problem.theta_min), width = n + p + 1
    rows, numbers = empty((m + extra + 2 * p, width)), empty(m + extra + 2 * p, intp)
    cdef const double* A = <double*>address(problem.A)
    cdef const double* B = <double*>address(problem.B)
    cdef const double* b = <double*>address(problem.b)
    cdef const double* theta_A = <double*>address(problem.theta_A)
    cdef const double* theta_b = <double*>address(problem.theta_b)
    cdef const double* lower = <double*>address(problem.theta_min)
    cdef const double* upper = <double*>address(problem.theta_max)
    cdef Py_ssize_t* number = <Py_ssize_t*>address(numbers)
    cdef double* row = <double*>address(rows)
    for j in range(m + extra + 2 * p):
        memset(row, 0, width * sizeof(double))
        k = j - m - extra
        if j < m:
            memcpy(row, A + j * n, n * sizeof(double))
            scale(row, -1, n)
            memcpy(row + n, B + j * p, p * sizeof(double))
            row[n + p] = b[j]
        elif k < 0:
            memcpy(row + n, theta_A + (j - m) * p, p * sizeof(double))
            scale(row + n, -1, p)
            row[n + p] = theta_b[j - m]
        elif k < p:
            row[n + k], row[n + p] = 1, -lower[k]
        else:
            row[n + k - p], row[n + p] = -1, upper[k - p]
        if row[n + p] < BOUNDLESS * sqrt(dot(row, row, n + p)):
            number[count] = j
            count += 1
            row += width
    return rows[:count], numbers[:count]


cdef double twin_ratio(const double* one, const double* other, int n, int d, int lead) noexcept:
    """Return ρ if other = −ρ·one, but for variables in which it is ρ·one, or else 0."""
    cdef int k
    cdef double ratio = -other[lead] / one[lead], size
    for k in range(d if ratio > 0 else 0):
        size = fabs(ratio * one[k])
        if fabs(other[k] + ratio * one[k]) > VANISHING * size:
            if k >= n or fabs(other[k] - ratio * one[k]) > VANISHING * size:
                return 0
    return max(ratio, 0.0)


def bands(rows, int variables):
    cdef Py_ssize_t i, j, m = len(rows)
    cdef int k, lead, d = rows.shape[1] - 1
    cdef const double* first = <double*>address(rows)
    cdef const double* one
    cdef const double* other
    cdef double ratio, width
    cdef bint general = False
    found = []
    for i in range(m):
        one, lead = first + i * (d + 1), d - 1
        while lead > 0 and one[lead] == 0:
            lead -= 1
        for j in range(i + 1, m if one[lead] != 0 else 0):
            other = first + j * (d + 1)
            ratio = twin_ratio(one, other, variables, d, lead)
            width = one[d] + other[d] / ratio if ratio > 0 else 0
            if width > VANISHING * fabs(one[d]):
                found.append((i, j, ratio, width))
                general |= largest(one, lead) > 0
    if not general:
        return None
    result, widths = np.zeros((len(found), d + 1)), np.full(m, np.inf)
    cdef double* band = <double*>address(result)
    for i, j, ratio, width in found:
        one, other = first + i * (d + 1), first + j * (d + 1)
        for k in range(d + 1):
            band[k] = one[k] / width if k == d or one[k] * other[k] < 0 else 0
        widths[i], widths[j] = min(widths[i], width), min(widths[j], ratio * width)
        band += d + 1
    return result, widths


def normalise(rows, int variables):
    cdef Py_ssize_t j, k, count = 0, total = len(rows)
    cdef int width = rows.shape[1]
    result, kept = empty((total, width)), empty(total, intp)
    cdef const double* given = <double*>address(rows)
    cdef double* row = <double*>address(result)
    cdef Py_ssize_t* number = <Py_ssize_t*>address(kept)
    cdef double length
    for j in range(total):
        memcpy(row, given + j * width, width * sizeof(double))
        length = sqrt(dot(row, row, width - 1))
        if length <= fabs(row[width - 1]) / BOUNDLESS:
            if row[width - 1] < 0:
                return None
            continue
        if sqrt(dot(row, row, variables)) <= SPANNED * length:
            memset(row, 0, variables * sizeof(double))
        for k in range(width):
            row[k] = row[k] / length if fabs(row[k]) > NOISE * length else 0
        number[count] = j
        count += 1
        row += width
    return result[:count], kept[:count]


def scaling(origin, unit):
    cdef int k, d = len(origin)
    change, back = np.zeros((2, d + 1, d + 1))
    cdef const double* center = <double*>address(origin)
    cdef const double* size = <double*>address(unit)
    cdef double* forward = <double*>address(change)
    cdef double* backward = <double*>address(back)
    for k in range(d):
        forward[k * (d + 2)], forward[k * (d + 1) + d] = size[k], center[k]
        backward[k * (d + 2)], backward[k * (d + 1) + d] = 1 / size[k], -center[k] / size[k]
    forward[d * (d + 2)] = backward[d * (d + 2)] = 1
    return change, back


def separate(rows, numbers, int variables):
    cdef Py_ssize_t j, k, _, count = 0, others = 0, total = len(rows)
    cdef int n = variables, width = rows.shape[1] - n
    A, bounds, domain = empty((total, n)), empty((total, width + 1)), empty((total, width))
    chosen, distances = empty(total, intp), []
    cdef const double* row = <double*>address(rows)
    cdef const Py_ssize_t* number = <Py_ssize_t*>address(numbers)
    cdef double* normal = <double*>address(A)
    cdef double* bound = <double*>address(bounds)
    cdef double* limit = <double*>address(domain)
    cdef Py_ssize_t* source = <Py_ssize_t*>address(chosen)
    cdef double length
    for j in range(total):
        length = sqrt(dot(row, row, n))
        if length > 0:
            for k in range(n):
                normal[count * n + k] = -row[k] / length
            for k in range(width):
                bound[k] = row[n + k] / length
            # Square roots of distinct numbers stand in no simple ratio, so they break every tie.
            bound[width] = 1 + sqrt(1009.7 * number[j] + 2) * 31.7 % 1
            source[count] = number[j]
            distances.append(1 / length)
            bound += width + 1
            count += 1
        else:
            length = sqrt(dot(row + n, row + n, width - 1))
            for k in range(width if length > 0 else 0):
                limit[others * width + k] = row[n + k] / length
            others += length > 0
        row += n + width
    # One unit of z moves the more sensitive rows about as much as one natural unit does.
    length = sorted(distances)[count // 4] if count else 1
    for _ in range(count):
        bound -= width + 1
        scale(bound, 1 / length, width)
    return A[:count], bounds[:count], domain[:others], chosen[:count], length
