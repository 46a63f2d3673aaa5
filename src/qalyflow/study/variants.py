"""The patched studies that the stages run: the cohort's, the tornado's and the scenarios'."""

from __future__ import annotations

from collections.abc import Iterable

from qalyflow.errors import InputError
from qalyflow.formulas import expressions as ex
from qalyflow.study.patches import Change, Variant, changes_in, may_load_files, scenario_variants
from qalyflow.study.study import Study

BASE_CASE = "base_case"
STANDARD = ("discount_0", "discount_5", "half_horizon")
CHECKED_POINTS = 8  # of a sweep, beyond which only its corners are


def cohort_changes(study: Study) -> list[Change]:
    return changes_in(study.document, study.spec.analyses.cohort.set, "analyses", "cohort", "set")


def cycle_changes(study: Study) -> list[Change]:
    return [
        Change("time.cycle", cycle, study.document.place("analyses", "cohort", "cycles", i))
        for i, cycle in enumerate(study.spec.analyses.cohort.cycles)
    ]


def _patched(study: Study, changes: Iterable[Change], context: str) -> tuple[Study, str]:
    try:
        patched = study.patched(changes)
        if list(patched.strategies) != list(study.strategies):
            raise patched.document.place("strategies").error(
                "a patch cannot add or remove strategies", "change what they `set` instead"
            )
        if (patched.effect.of, patched.effect.averted) != (study.effect.of, study.effect.averted):
            raise patched.document.place("effect").error(
                "a patch cannot change the effect, as its results stand beside the base case's",
                "make it a study of its own",
            )
        if patched.spec.calibration != study.spec.calibration:
            raise patched.document.place("calibration").error(
                "a patch cannot change the calibration, which is run once for all analyses",
                "make it a study of its own",
            )
        if study.calibration and patched.timing.cycle != study.timing.cycle:
            for name in study.calibration.per_cycle:
                if name not in patched.parameters.fixed:
                    raise patched.document.place("time", "cycle").error(
                        f"'{name}' is calibrated for one length of cycle, and fits no other",
                        "calibrate a yearly rate, and read it with `rates` or prob(...)",
                    )
        return patched, context
    except InputError as error:
        raise error.during(context) from None


def cohort_study(study: Study, *more: Change) -> tuple[Study, str]:
    return _patched(study, [*cohort_changes(study), *more], "the cohort analysis")


def at_value(study: Study, name: str, value: float) -> tuple[Study, str]:
    """The study with one parameter fixed, and its name in errors."""
    change = Change(name, repr(float(value)), study.document.place("parameters", name))
    return _patched(study, [change], f"the univariate analysis at {name} = {value:.6g}")


def patched_for(study: Study, variant: Variant) -> tuple[Study, str]:
    point = ", ".join(f"{change.path} = {change.value}" for change in variant.swept)
    return _patched(
        study, variant.changes, f"scenario '{variant.scenario}'" + (point and f" at {point}")
    )


def fitted_together(study: Study) -> list[list[str]]:
    """The fitted curves: each alone, but for those that share one fit."""
    groups: dict[object, list[str]] = {}
    for name, curve in study.spec.curves.items():
        if curve.fit:
            arm = None if curve.joint else study.fitted[name].arm
            groups.setdefault((curve.fit, curve.family, arm), []).append(name)
    return list(groups.values())


def family_study(study: Study, curves: list[str], family: str) -> tuple[Study, str]:
    place = study.document.place("curves", curves[0], "family")
    changes = [Change(f"curves.{name}.family", family, place) for name in curves]
    # These may name coefficients that the new family does not have.
    changes += [Change(f"analyses.{key}", None, place) for key in ("univariate", "probabilistic")]
    return _patched(study, changes, f"the family {family} for {', '.join(curves)}")


def tornado_points(study: Study) -> list[tuple[str, str, float]]:
    """Parameter, bound and value."""
    listed, bounds = study.spec.analyses.univariate.parameters, study.parameters.bounds
    names = dict.fromkeys(study.parameters.base if listed is None else listed)
    return [
        (name, bound, value)
        for name in names
        if name in bounds
        for bound, value in zip(("low", "high"), bounds[name], strict=True)
    ]


def discount_changes(study: Study, rate: float) -> tuple[Change, ...]:
    place = study.document.place("discount")
    if "discount" not in study.spec.model_fields_set:
        return (Change("discount", dict.fromkeys(("cost", "effect"), repr(rate)), place),)
    return tuple(Change(f"discount.{key}", repr(rate), place) for key in ("cost", "effect"))


def variants_of(study: Study, name: str) -> list[Variant]:
    if name == BASE_CASE:
        raise study.document.place("scenarios", name).error(
            "the base case is always run under this name", "rename the scenario"
        )
    return scenario_variants(
        study.document, name, study.spec.scenarios[name], study.parameters.base
    )


def standard_variants(study: Study) -> list[Variant]:
    """What agencies always ask for. A scenario of the same name takes the place of one."""
    variants = [
        Variant("discount_0", "No discounting", discount_changes(study, 0.0)),
        Variant("discount_5", "Discount rate of 5%", discount_changes(study, 0.05)),
    ]
    if study.spec.model.is_tree_alone:
        assert study.states
        times = (node.time.expr for tree in study.states.trees.values() for node in tree.nodes)
        if all(time is ex.number(0) for time in times):  # nothing to discount
            variants = []
    timing = study.timing
    cycles = timing.cycles // 2
    if not study.spec.model.is_tree_alone and cycles >= (2 if timing.counting == "simpson" else 1):
        years = timing.cycle * cycles
        change = Change("time.horizon", f"{years} years", study.document.place("time", "horizon"))
        variants.append(
            Variant("half_horizon", f"Horizon halved to {float(years):.4g} years", (change,))
        )
    return [variant for variant in variants if variant.scenario not in study.spec.scenarios]


def all_variants(study: Study) -> list[Variant]:
    own = [variant for name in study.spec.scenarios for variant in variants_of(study, name)]
    return [Variant(BASE_CASE, "Base case", ()), *own, *standard_variants(study)]


def corners(points: list[Variant]) -> list[Variant]:
    """The points of a sweep at which each path has its first or its last value."""
    ends = [*points[0].swept, *points[-1].swept]
    return [point for point in points if all(change in ends for change in point.swept)]


def sample_of(points: list[Variant]) -> list[Variant]:
    """The points of a sweep that are checked before it is run."""
    is_short = len(points) <= CHECKED_POINTS
    return (
        points if is_short or may_load_files(c.path for c in points[0].swept) else corners(points)
    )
