"""Turns each joint distribution that has a `file` into parameters and their covariance."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qalyflow.errors import InputError, Problems, quoted
from qalyflow.study import schema
from qalyflow.study.curves.fits import with_fits
from qalyflow.study.document import Document
from qalyflow.study.files import cached, find_file, read_options
from qalyflow.study.validation import validate
from qalyflow.tables.coefficients import read_coefficients
from qalyflow.tables.reading import Reading


def with_coefficients(
    document: Document, spec: schema.StudyFile, cache: dict[str, Any]
) -> tuple[schema.StudyFile, list[Reading]]:
    """`parameters` may give one of them a label, a source or a range, but no other value."""
    parameters, joints, readings = dict(spec.parameters), list(spec.joint_distributions), []
    for i, joint in enumerate(spec.joint_distributions):
        if joint.file is None:
            continue
        place = document.place("joint_distributions", i)
        if joint.kind != "normal" or joint.parameters or joint.covariance:
            raise place.error(
                "a `file` takes the place of a normal's `parameters` and `covariance`", "give one"
            )
        path = find_file(joint.file, document.path, place)
        table = cached(cache, place, read_coefficients, path, read_options(joint))
        names = [joint.prefix + name for name in table.names]
        for name, mean in zip(names, table.means, strict=True):
            own = parameters.get(name, schema.Parameter())
            if own.value is not None or own.formula is not None:
                raise place.error(
                    f"{path.name} defines {quoted(name)}, which has a value already",
                    "remove that one, or give this file's names a `prefix`, such as `b_`",
                )
            source = own.source or joint.source or path.name
            parameters[name] = own.model_copy(update={"value": repr(mean), "source": source})
        rows = [[repr(cell) for cell in row] for row in table.covariance.tolist()]
        joints[i] = joint.model_copy(update={"parameters": names, "covariance": rows})
        readings.append(table.reading)
    update = {"parameters": parameters, "joint_distributions": joints}
    return (spec.model_copy(update=update) if readings else spec), readings


def names_in_files(document: Document, cache: dict[str, Any]) -> list[str]:
    """The parameters that a first patch may name. Any problem is found again after that patch."""
    data = document.data
    if "'file'" in str(data.get("joint_distributions")) or "'fit'" in str(data.get("curves")):
        with suppress(InputError):
            spec, _ = with_coefficients(document, validate(document, Problems()), cache)
            return list(with_fits(document, spec, cache)[0].parameters)
    return []
