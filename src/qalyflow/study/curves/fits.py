"""Turns each fit that a curve uses into parameters, drawn together on their working scale."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from qalyflow.errors import Problems, quoted, suggest
from qalyflow.study import schema
from qalyflow.study.document import Document
from qalyflow.study.trials import read_trial
from qalyflow.survival.families import FAMILIES
from qalyflow.survival.patients import Patients

KAPLAN_MEIER = "kaplan_meier"


@dataclass(frozen=True)
class Fitted:
    patients: Patients
    arm: str
    coefficients: dict[str, str]  # the parameter that stands for each
    knots: tuple[float, ...] = ()


def with_fits(
    document: Document, spec: schema.StudyFile, cache: dict[str, Any]
) -> tuple[schema.StudyFile, dict[str, Fitted]]:
    """With what each fitted curve stands on."""
    if not any(curve.fit for curve in spec.curves.values()):
        return spec, {}
    from qalyflow.survival.fitting import fit_family

    parameters, joints = dict(spec.parameters), list(spec.joint_distributions)
    fitted, prefixes, problems = {}, dict[tuple[str | None, ...], str](), Problems()
    for name, curve in spec.curves.items():
        if curve.fit is None:
            continue
        with problems.gather():
            patients, arm = _data_of(document, spec, name, cache)
            if curve.family == KAPLAN_MEIER:
                fitted[name] = Fitted(patients, arm, {})
                continue
            family, own = curve.family or "", None if curve.joint else arm
            fit = fit_family(patients, family, own)
            whose = "all arms" if curve.joint else f"arm {quoted(arm)}"
            if fit.status != "ok":
                raise document.place("curves", name, "family").error(
                    f"the {family} fit to {whose} of '{curve.fit}' cannot be used: {fit.status}",
                    "choose another family",
                )
            is_new = (key := (curve.fit, own, family)) not in prefixes
            if is_new:
                prefixes[key] = _unused(f"{curve.fit}_{own or 'joint'}_{family}", prefixes.values())
            names: dict[str, str] = {}
            for one in fit.names:
                logged = "log_" * (one in FAMILIES[family].logged)
                names[one] = _unused(f"{prefixes[key]}_{logged}{one}", names.values())
            fitted[name] = Fitted(patients, arm, names, tuple(fit.knots))
            if not is_new:
                continue
            for (one, parameter), value in zip(names.items(), fit.working.tolist(), strict=True):
                given = parameters.get(parameter, schema.Parameter())
                if given.value is not None or given.formula is not None:
                    raise document.place("parameters", parameter).error(
                        "this names a coefficient of a fit", "remove its value, or rename it"
                    )
                logged = "log " * (one in FAMILIES[family].logged)
                what = logged + re.sub("^arm:", "effect of the arm ", one)
                label = f"{FAMILIES[family].label} of {curve.fit}, {own or 'joint'}: {what}"
                words = {"label": given.label or label, "source": given.source or "Fitted"}
                parameters[parameter] = given.model_copy(update={"value": repr(value), **words})
            rows = [
                [repr(c) for c in row[: i + 1]] for i, row in enumerate(fit.covariance.tolist())
            ]
            joints.append(
                schema.Joint(kind="normal", parameters=[*names.values()], covariance=rows)
            )
    problems.raise_any()
    return spec.model_copy(update={"parameters": parameters, "joint_distributions": joints}), fitted


def _unused(words: str, taken: Any) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", words).strip("_")
    while name in taken:
        name += "_2"
    return name


def _plain(arm: str) -> str:
    """Without case, or the decimals that a program gives a whole number on saving it."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", arm.casefold())


def _data_of(
    document: Document, spec: schema.StudyFile, name: str, cache: dict[str, Any]
) -> tuple[Patients, str]:
    curve, trials = (
        spec.curves[name],
        [n for n, t in spec.tables.items() if t.kind in schema.TRIAL_KINDS],
    )
    if curve.fit is None or curve.fit not in trials:
        raise document.place("curves", name, "fit").error(
            f"{quoted(curve.fit)} is no table of survival data", suggest(curve.fit or "", trials)
        )
    if curve.family not in (*FAMILIES, KAPLAN_MEIER):
        raise document.place("curves", name, "family").error(
            f"unknown family {quoted(curve.family)}" if curve.family else "the `family` is missing",
            suggest(curve.family or "", [*FAMILIES, KAPLAN_MEIER]),
        )
    if curve.joint and curve.family == KAPLAN_MEIER:
        raise document.place("curves", name, "joint").error(
            "a Kaplan-Meier curve has no joint fit", "remove `joint`"
        )
    patients = read_trial(document, spec, curve.fit, cache)
    if curve.arm is None and len(patients.arms) > 1:
        raise document.place("curves", name).error(
            f"'{curve.fit}' has several arms", f"add `arm`: one of {', '.join(patients.arms)}"
        )
    wanted = patients.arms[0] if curve.arm is None else curve.arm
    alike = [arm for arm in patients.arms if _plain(arm) == _plain(wanted)]
    if wanted not in patients.arms and len(alike) != 1:
        raise document.place("curves", name, "arm").error(
            f"'{curve.fit}' has no arm {quoted(wanted)}", suggest(wanted, patients.arms)
        )
    return patients, wanted if wanted in patients.arms else alike[0]
