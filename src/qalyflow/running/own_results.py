"""The effect of a table that qalyflow stored itself, when `qalyflow analyse` is given one."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path

from qalyflow.economics.effect_columns import effect_in
from qalyflow.errors import Place
from qalyflow.storage import open_table
from qalyflow.study.valuation import IN_QALYS, Effect
from qalyflow.tables.results.request import Request


def with_own_effect(request: Request) -> tuple[Request, Effect]:
    """The request, pointed at the stored effect unless the user has named a column."""
    effect = _stored_effect(request.path)
    if effect.is_qalys or request.effects or request.named("qalys") not in (None, "", "effect"):
        return request, IN_QALYS
    if not effect.of:
        raise Place(str(request.path)).error(
            "these are the results of a study of costs alone, so there is no effect to weigh",
            "read the study's own report, or name an effect with `--column qalys=HEADER`",
        )
    return replace(request, columns={**request.columns, "qalys": ["effect"]}), effect


def _stored_effect(path: Path) -> Effect:
    if not path.is_file():  # the reader says what is wrong with it
        return IN_QALYS
    with path.open("rb") as stream:
        if stream.read(4) != b"PAR1":
            return IN_QALYS
    with open_table(path) as file:
        metadata = file.schema_arrow.metadata or {}
    # pandas keeps the `attrs` of a table that was read and saved again.
    attrs = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
    text = metadata.get(b"qalyflow.effect", b"").decode() or attrs.get("effect")
    return (
        effect_in(text)
        if text and (b"qalyflow.effect" in metadata or "input_hash" in attrs)
        else IN_QALYS
    )
