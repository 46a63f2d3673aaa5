"""A hash of just the settings that each job reads. Its files and code are recorded as it runs."""

from __future__ import annotations

from typing import Any

from qalyflow.sources import hash_value
from qalyflow.study.patches import may_load_files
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


def stage_hash(study: Study, stage: str) -> str:
    spec = _without_words(
        study, uncertain=stage in (SHARDS, "probabilistic", "univariate", "publication")
    )
    fixed = [entry[:2] for entry in study.document.fixed]
    if stage == "life_tables":
        population = {key: value for key, value in spec["population"].items() if key != "size"}
        states = [spec["model"]["transitions"], list(spec["model"]["states"])]
        read = [spec["seed"], spec["tables"], spec["time"]["cycle"], population, states]
        read += [joint for joint in spec["joint_distributions"] if joint["file"]]
        read += [spec["parameters"], fixed] if study.inputs.with_parameters else []
    else:
        read = [{key: spec[key] for key in sorted(_MODEL_KEYS)}, fixed, _settings(spec, stage)]
    return hash_value([stage, read])


def _settings(spec: dict[str, Any], stage: str) -> list[Any]:
    analyses = spec["analyses"]
    probabilistic = analyses["probabilistic"]
    del probabilistic["shard_draws"]
    if stage == SHARDS:
        return [probabilistic["people"], probabilistic["keep_people"]]
    own = {
        "publication": [probabilistic["draws"], _patches_with_files(spec)],
        "scenarios": [analyses["scenarios"], spec["scenarios"]],
    }
    return [spec["willingness_to_pay"], own.get(stage, analyses.get(stage))]


def _patches_with_files(spec: dict[str, Any]) -> list[Any]:
    """The provenance lists what they load."""
    patches = [{"sweep": {}, **spec["analyses"]["cohort"]}, *spec["scenarios"].values()]
    return [one for one in patches if may_load_files([*one["set"], *one["sweep"]])]


def report_hash(study: Study, stage: str) -> str:
    """What a report shows beyond its stage's tables."""
    spec = study.spec.model_dump(exclude={"analyses": {"probabilistic": {"shard_draws"}}})
    if stage == "life_tables":
        spec = {key: spec[key] for key in ("title", "description", "source", "tables")}
    elif stage != "publication":
        spec["analyses"] = spec["analyses"].get(stage)
        spec["scenarios"] = spec["scenarios"] if stage == "scenarios" else None
    return hash_value([stage, spec])
