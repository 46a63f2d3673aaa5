"""A hash of just what each stage reads, so that it reruns when, and only when, that changes."""

from __future__ import annotations

from typing import Any

from qalyflow.sources import PACKAGE, hash_file, hash_files, hash_value, with_imports
from qalyflow.study.study import Study

SHARDS = "shards"  # the draws of the probabilistic stage, before they are merged
_WORDS = {"label", "source"}
_MODEL_KEYS = {"seed", "time", "discount", "strategies", "parameters", "joint_distributions"}
_MODEL_KEYS |= {"tables", "population", "model"}


def _without_words(study: Study, uncertain: bool) -> dict[str, Any]:
    unread = _WORDS | (set() if uncertain else {"distribution", "range"})
    return study.spec.model_dump(
        exclude={
            "strategies": {"__all__": _WORDS},
            "tables": {"__all__": _WORDS},
            "scenarios": {"__all__": _WORDS},
            "parameters": {"__all__": unread},
        }
    )


def _data_hashes(study: Study) -> dict[str, list[str]]:
    return {name: [hash_file(path) for path in paths] for name, paths in study.inputs.files.items()}


def stage_hash(study: Study, stage: str) -> str:
    spec = _without_words(
        study, uncertain=stage in (SHARDS, "probabilistic", "univariate", "publication")
    )
    fixed = [entry[:2] for entry in study.document.fixed]
    code = [PACKAGE / "stages" / f"{'draws' if stage == SHARDS else stage}.py"]
    if stage == "life_tables":
        population = {key: value for key, value in spec["population"].items() if key != "size"}
        states = [spec["model"]["transitions"], list(spec["model"]["states"])]
        read = [spec["seed"], spec["tables"], spec["time"]["cycle"], population, states]
        read += [spec["parameters"], fixed] if study.inputs.with_parameters else []
    else:
        read = [{key: spec[key] for key in sorted(_MODEL_KEYS)}, fixed, _settings(spec, stage)]
        code += [study.python_file] if study.python_file else []
    return hash_value([stage, read, _data_hashes(study), hash_files(with_imports(*code))])


def _settings(spec: dict[str, Any], stage: str) -> list[Any]:
    analyses = spec["analyses"]
    probabilistic = analyses["probabilistic"]
    del probabilistic["shard_draws"]
    if stage == SHARDS:
        return [probabilistic["people"], probabilistic["keep_people"]]
    own = {
        "publication": probabilistic["draws"],
        "scenarios": [analyses["scenarios"], spec["scenarios"]],
    }
    return [spec["willingness_to_pay"], own.get(stage, analyses.get(stage))]


def report_hash(study: Study, stage: str) -> str:
    """What a report shows beyond its stage's tables, and the code and templates that show it."""
    spec = study.spec.model_dump(exclude={"analyses": {"probabilistic": {"shard_draws"}}})
    if stage == "life_tables":
        spec = {key: spec[key] for key in ("title", "description", "source", "tables")}
    elif stage != "publication":
        spec["analyses"] = spec["analyses"].get(stage)
        spec["scenarios"] = spec["scenarios"] if stage == "scenarios" else None
    return hash_value([stage, spec, reports_code_hash()])


def reports_code_hash() -> str:
    files = (PACKAGE / "reports").rglob("*.*")
    return hash_files(file for file in files if file.suffix in (".py", ".html", ".css"))
