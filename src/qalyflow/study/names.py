"""What a model mentions, found in its text before anything is parsed or imported."""

from __future__ import annotations

import re
from typing import Any

from qalyflow.study import schema


def names_in_model(spec: schema.StudyFile, python_code: str | None) -> set[str]:
    """Roughly, so that a file's column `BMI` serves the model's `bmi`, and the reverse."""
    model = spec.model
    texts = formula_texts({"model": model.model_dump(), **spec.model_dump(include={"curves"})})
    if python_code is not None:
        ages = {"age"} if re.search(r"\.whole_age\b|def birthday\b", python_code) else set()
        return {*re.findall(r"person\.(\w+)", python_code), *ages}
    formulas = re.sub(r"([\"']).*?\1", " ", "\n".join(texts))
    return set(re.findall(r"[^\W\d]\w*", formulas)) - {*spec.parameters, *model.let, *model.clocks}


def defines_age(spec: schema.StudyFile, python_code: str | None) -> bool:
    """Whether `age` is the model's own name for something, and so cannot be an attribute."""
    is_field = re.search(r"[\"']age[\"']\s*:\s*(float|int)\b", python_code or "")
    return bool(is_field) or "age" in (*spec.parameters, *spec.model.let, *spec.model.clocks)


def added_to_time(spec: schema.StudyFile) -> set[str]:
    """The names that a formula ages by itself, as in `Age + time`."""
    formulas = "\n".join(formula_texts(spec.model.model_dump()))
    pairs = re.findall(r"(\w+) *\+ *(?:time|cycle)\b|\b(?:time|cycle) *\+ *(\w+)", formulas)
    return {before or after for before, after in pairs}


def formula_texts(section: Any) -> list[str]:
    if isinstance(section, dict):
        parts = [part for key, part in section.items() if key != "label"]
        return [text for part in parts for text in formula_texts(part)]
    return [section] if isinstance(section, str) else []
