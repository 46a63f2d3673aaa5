"""A hash of just the settings that each job reads. Its files and code are recorded as it runs."""

from __future__ import annotations

from typing import Any

from qalyflow.catalogue import STAGES, call, declared, needed_by
from qalyflow.sources import Loaded, hash_value
from qalyflow.study.patches import may_load_files
from qalyflow.study.schema import FOR_PUBLICATION
from qalyflow.study.study import Study

_WORDS = {"label", "source"}
_MODEL_KEYS = {"seed", "time", "discount", "strategies", "parameters", "joint_distributions"}
_MODEL_KEYS |= {"tables", "curves", "population", "model", "effect", "perspective"}
_CHANGES_NO_RESULT: dict[str, Any] = {"analyses": {"probabilistic": {"shard_draws"}}}


def _without_words(study: Study, uncertain: bool) -> dict[str, Any]:
    unread = _WORDS | {"group"} | (set() if uncertain else {"distribution", "range"})
    return study.spec.model_dump(
        exclude={
            **_CHANGES_NO_RESULT,
            "strategies": {"__all__": _WORDS},
            "tables": {"__all__": _WORDS},
            "curves": {"__all__": _WORDS},
            "perspective": _WORDS,
            "scenarios": {"__all__": _WORDS},
            "parameters": {"__all__": unread},
        }
    )


def _fixed(study: Study) -> list[Any]:
    return [entry[:2] for entry in study.document.fixed]


def _at(spec: Any, path: str) -> Any:
    """A section may be absent from the study, but a misspelt key must not pass for one."""
    for key in path.split("."):
        spec = None if spec is None else spec[key]
    return spec


def stage_hash(study: Study, job: str) -> str:
    stage = declared(job)
    spec = _without_words(study, stage.reads_uncertainty)
    read = [_at(spec, path) for path in stage.reads]
    if stage.runs_model:
        read += [{key: spec[key] for key in sorted(_MODEL_KEYS)}, _fixed(study)]
        read.append(spec["analyses"].get("solver"))
    if stage.reads_more:
        read.append(call(stage.reads_more, study, spec))
    return hash_value([job, read, [stage_hash(study, need) for need in needed_by(study, job)]])


def stage_files(study: Study, job: str) -> Loaded:
    """Those that loading the study read, but for tables that the job cannot reach."""
    if job not in STAGES or not STAGES[job].reads_tables:
        return study.loaded
    read, files = call(STAGES[job].reads_tables, study), study.inputs.files
    unread = {*study.spec.tables} - {*read}
    ignored = {path for name in unread for path in files.get(name, ())}
    ignored -= {path for name, paths in files.items() if name not in unread for path in paths}
    ignored -= study.inputs.other_files
    return {path: digest for path, digest in study.loaded.items() if path not in ignored}


def trial_names(study: Study) -> list[str]:
    return list(study.inputs.trials)


def inputs_settings(study: Study, spec: dict[str, Any]) -> list[Any]:
    population = {key: value for key, value in spec["population"].items() if key != "size"}
    read = [population, list(spec["model"]["states"])]
    read += [joint for joint in spec["joint_distributions"] if joint["file"]]
    return [*read, spec["parameters"], _fixed(study)] if study.inputs.with_parameters else read


def survival_tables(study: Study, spec: dict[str, Any]) -> list[Any]:
    return [(name, spec["tables"][name]) for name in study.inputs.trials]


def patches_with_files(_: Study, spec: dict[str, Any]) -> list[Any]:
    """The provenance lists what they load."""
    patches = [{"sweep": {}, **spec["analyses"]["cohort"]}, *spec["scenarios"].values()]
    return [one for one in patches if may_load_files([*one["set"], *one["sweep"]])]


def report_hash(study: Study, stage: str) -> str:
    """What a report shows beyond its stage's tables."""
    unread = _CHANGES_NO_RESULT | ({} if stage == "publication" else FOR_PUBLICATION)
    spec, own = study.spec.model_dump(exclude=unread), STAGES[stage]
    if own.report_reads:
        spec = {key: spec[key] for key in own.report_reads}
    elif stage != "publication":
        settings = [spec["analyses"].get("solver"), *(_at(spec, path) for path in own.reads)]
        spec |= {"analyses": settings, "scenarios": None}
    return hash_value([stage, spec])
