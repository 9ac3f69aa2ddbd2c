"""Chooses the fastest code that fits a budget and passes the check."""

import warnings
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mpqp.base.errors import InputError
from mpqp.enumeration.driver import solve
from mpqp.enumeration.standard_form import StandardForm, standardise
from mpqp.export import target
from mpqp.export.check import Probes, Verdict, code_as_reference, law_as_reference
from mpqp.export.code import DOUBLE, SINGLE, Code
from mpqp.export.guards import guards
from mpqp.export.guesses import GuessTree
from mpqp.export.pivots import EXACT, METRICS, pivots_code, tunings
from mpqp.export.query import Request
from mpqp.export.regions import regions_code, search_tree
from mpqp.problem import Problem, without_noise_rows
from mpqp.solution import Solution

# A problem is enumerated this far. Beyond that pivots are faster, and need only the centres.
_MOST_REGIONS, _SECONDS = 20_000, 8
# The budget for a problem with more, if none is given.
_DEFAULT_BYTES = 64_000
# The cap on the work is this many times the most that the search found. One export in about a
# thousand needs more somewhere, but a larger factor would loosen every stated worst case.
_HEADROOM = 1.2
# Probes and samples for the tree: so many for each region, and at most so many in all.
_PROBES, _MOST_PROBES = 20, 24_000
_SAMPLES, _MOST_SAMPLES = 300, 150_000
# One pass over the probes does at most this much work, which takes about half a second.
_PASS = 5e8
# Overlapping regions defeat the tree, so a pass over them may take this much, or this many probes.
_OVERLAPPING_PASS, _LEAST_OVERLAPPING_PROBES = 2e9, 4000
# Each size of tree that is tried has this many times the splits of the one before.
_GROWTH, _MOST_SPLITS = 4, 4096
# With room for the slots of so many guesses, storing them beats a larger tree without them.
_ENOUGH_STORED = 60
# A tuning whose error is within the first share of the accuracy ends the search. Up to the second,
# time is weighed against error. Beyond it, a θ that no probe tried could miss the accuracy.
_SAFE, _RISKY = 1 / 3, 3 / 4
# The search trees that a budget chooses from list each region about so many times.
_LISTINGS, _OVERLAPPING_LISTINGS = (16, 4), (32, 8, 2, 1)
# More flash is said to help if it leaves at most this share of the worst case.
_WORTH = 0.93


class Choice(NamedTuple):
    """Code with its cap, its largest error, and what `Export.faster` says."""

    code: Code
    error: float
    faster: tuple[tuple[int, float], ...]


def explored(source: Solution | Problem) -> Solution:
    """Return the regions of a problem, or enough of them to show its scales."""
    if isinstance(source, Solution) and not source.complete and len(source) < _MOST_REGIONS:
        source = source.problem
    if isinstance(source, Problem):
        with warnings.catch_warnings():
            # Regions that are in doubt are not exported.
            warnings.simplefilter("ignore", RuntimeWarning)
            source = solve(source, None if source.binary else _SECONDS, region_limit=_MOST_REGIONS)
        if source.status == "interrupted":
            raise KeyboardInterrupt
    if not len(source):
        raise InputError(f"the solution has no regions to export ({source.status})")
    if source.problem.binary and not source.complete:
        raise InputError(
            f"the solution is not complete ({source.status}). With binary variables the code needs "
            "all regions, as pivots cannot choose the binaries: solve the problem in full first"
        )
    return source


def choose(request: Request, budget: int | None) -> Choice:
    """Return the code to export, or raise InputError with the reason why there is none."""
    solution, precision = request.solution, request.precision
    request.check_resolution()
    if budget is None and solution.complete:
        probes = _law_probes(request)
        code, verdict = _checked(_regions(request, probes), probes)
        if verdict.plainly_refused:
            raise _inaccurate(request, verdict)
        return _warned(request, Choice(code, verdict.error, ()), verdict)

    budget = budget or _DEFAULT_BYTES
    probes, codes = _candidates(request, budget)
    plain = codes[0]
    verdicts = [probes.judge(code) for code in codes]
    codes = [code for code, v in zip(codes, verdicts, strict=True) if _passes(request, v)]
    if not codes:
        raise _inaccurate(request, min(verdicts, key=lambda verdict: verdict.error))
    if (least := min(map(target.flash, codes))) > budget:
        single = ", or less with precision='single'" * (precision is DOUBLE)
        raise InputError(
            f"nothing fits in max_bytes={budget}: the least that would is {least}{single}"
        )
    if codes[0] is plain and plain.form == "pivots":
        codes += _with_guesses(plain, probes, budget)

    ranked = sorted(((probes.time(code), code) for code in codes), key=lambda pair: pair[0])
    fitting = [pair for pair in ranked if target.flash(pair[1]) <= budget]
    checked = []
    for time, candidate in fitting:
        code, verdict = _checked(candidate, probes)
        larger = [(target.flash(other), t / time) for t, other in ranked]
        checked.append((Choice(code, verdict.error, _offers(larger, budget)), verdict))
        if verdict.error <= precision.accuracy:
            return checked[-1][0]
    choice, verdict = min(checked, key=lambda pair: (not _passes(request, pair[1]), pair[1].error))
    if not _passes(request, verdict):
        raise _inaccurate(request, verdict)
    return _warned(request, choice, verdict)


def _candidates(request: Request, budget: int) -> tuple[Probes, list[Code]]:
    """Return the probes and the codes to try. Plain pivots come first, if they are possible."""
    solution = request.solution
    if solution.problem.binary:
        probes = _law_probes(request)
        compensated = bool(_regions(request, probes).constants["COMPENSATED"])
        trees = [search_tree(request, growth) for growth in _OVERLAPPING_LISTINGS]
        kinds = [guards(request, kind) for kind in {False, compensated}]
        return probes, [regions_code(request, kind, tree) for kind in kinds for tree in trees]
    form = standardise(without_noise_rows(solution.problem)[0])
    probes = _probes(request, form)
    plain = _pivots(request, form, probes)
    codes = [plain, *target.unrolled(plain, 0)]
    # Each facet takes at least an index, and its share of a plane, as a rule with one other facet.
    least = solution.partition.halfspaces.size * np.dtype(request.precision.real).itemsize / 2
    if solution.complete and least <= 2 * max(budget, _DEFAULT_BYTES):
        codes += [_regions(request, probes), *_smaller_regions(request)]
    return probes, codes


def _law_probes(request: Request) -> Probes:
    solution, most = request.solution, float(_MOST_PROBES)
    if solution.problem.binary:
        scan = solution.partition.halfspaces.size
        most = min(most, max(_OVERLAPPING_PASS / max(scan, 1), _LEAST_OVERLAPPING_PROBES))
    return Probes(request, law_as_reference(request), _count(_PROBES, solution, most))


def _count(each: int, solution: Solution, most: float) -> int:
    wanted = each * (len(solution) + 100) if solution.complete else most
    return int(max(min(wanted, most), 300))


def _probes(request: Request, form: StandardForm) -> Probes:
    """Return probes whose optima come from the law, or else from pivots in double precision."""
    solution = request.solution
    exact = pivots_code(replace(request, precision=DOUBLE), form, EXACT, relax=False)
    work = exact.run(solution.partition.centers[:: len(solution) // 50 + 1]).work.mean()
    count = _count(_PROBES, solution, min(_MOST_PROBES, _PASS / work))
    if solution.complete and len(solution) <= _MOST_REGIONS:
        return Probes(request, law_as_reference(request), count)
    whole = replace(request, precision=DOUBLE, variables=[*range(solution.problem.n_variables)])
    probes = Probes(request, code_as_reference(exact), count)
    probes.confirm(pivots_code(whole, form, EXACT, relax=False))
    return probes


def _regions(request: Request, probes: Probes) -> Code:
    """Return the code of regions, with compensated sums only if it needs them."""
    tree = search_tree(request)
    code = regions_code(request, guards(request, None), tree)
    if request.precision is DOUBLE or code.constants["COMPENSATED"]:
        return code
    if probes.judge(code).error <= request.precision.accuracy:
        return code
    return regions_code(request, guards(request, True), tree)


def _smaller_regions(request: Request) -> list[Code]:
    """Return the code of regions with plain sums, and with ever smaller trees."""
    guarded = guards(request, False)
    return [regions_code(request, guarded, search_tree(request, k)) for k in (None, *_LISTINGS)]


def _pivots(request: Request, form: StandardForm, probes: Probes) -> Code:
    """Return the code without guesses, in the tuning that best combines time and accuracy."""
    packed, ladder = cache(partial(pivots_code, request, form)), tunings(request, form)
    metric = min(METRICS, key=lambda m: probes.time(packed(ladder[0]._replace(metric=m))))
    ranks = {}
    for tuning in (tuning._replace(metric=metric) for tuning in ladder):
        verdict = probes.judge(packed(tuning))
        used = verdict.error / request.precision.accuracy
        cost = probes.time(packed(tuning)) * (1 + used) if used <= _RISKY else np.inf
        ranks[tuning] = not _passes(request, verdict), cost, used
        if used <= _SAFE:
            break
    return packed(min(ranks, key=ranks.__getitem__))


def _with_guesses(plain: Code, probes: Probes, budget: int) -> Iterator[Code]:
    """Yield code with trees of growing size: up to the largest that fits, and one step beyond."""
    kinds = [plain, *target.unrolled(plain, 2)]
    if target.flash(plain) > budget:
        kinds += target.unrolled(plain, 0)
    n = plain.constants["FREE"]
    each = n * (n + 1) * np.dtype(plain.precision.real).itemsize
    stored = budget - target.flash(plain) > _ENOUGH_STORED * each
    kinds = [kind.altered(STORED=1) for kind in kinds] + kinds * (not stored)
    most = min(_MOST_SAMPLES, 4 * _PASS / probes.time(plain))
    tree = GuessTree(plain, probes.spread(_count(_SAMPLES, probes.request.solution, most)), stored)
    sizes = [0]
    while (
        sizes[-1] < _MOST_SPLITS
        and min(target.flash(tree.code(sizes[-1], k)) for k in kinds) <= budget
    ):
        if (size := tree.grow(max(_GROWTH * sizes[-1], _GROWTH))) == sizes[-1]:
            break
        sizes.append(size)
    for kind in kinds:
        flash = partial(_flash, tree, kind)
        fitting = bisect_right(range(sizes[-1] + 1), budget, key=flash)
        for size in sorted({*sizes, max(fitting - 1, 0)}):
            yield tree.code(size, kind)


def _flash(tree: GuessTree, kind: Code, splits: int) -> int:
    return target.flash(tree.code(splits, kind))


def _checked(code: Code, probes: Probes) -> tuple[Code, Verdict]:
    """Return the code with a cap on its work, and what the check finds then."""
    work, slowest = probes.slowest(code)
    code = code.altered(MOST_WORK=int(_HEADROOM * work))
    return code, probes.judge(code, slowest)


def _offers(larger: list[tuple[int, float]], budget: int) -> tuple[tuple[int, float], ...]:
    offers, best = [], 1.0
    for size, share in sorted(larger):
        if size > budget and share <= _WORTH * best:
            offers.append((size, best := round(share, 2)))
    return tuple(offers)


def _passes(request: Request, verdict: Verdict) -> bool:
    return verdict.beyond_digits <= request.precision.accuracy


def _warned(request: Request, choice: Choice, verdict: Verdict) -> Choice:
    if verdict.error > request.precision.accuracy:
        warnings.warn(str(_inaccurate(request, verdict)), RuntimeWarning, stacklevel=4)
    return choice


def _inaccurate(request: Request, verdict: Verdict) -> InputError:
    precision = request.precision
    theta = np.array2string(
        verdict.theta, precision=8 if precision is SINGLE else 16, separator=", "
    )
    fault = (
        f"cannot meet the rows to {precision.accuracy:g} of their range"
        if np.isinf(verdict.error)
        else f"leaves x off by {verdict.error:.2g} of its range"
    )
    return InputError(
        f"{precision.name} precision {fault} at theta = {theta}, where the law is too steep for "
        f"the digits of theta: {precision.advice}narrow the parameters' ranges, or lower the law's "
        "gains with a larger weight on the moves"
    )
