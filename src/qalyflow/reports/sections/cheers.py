"""Which items of CHEERS 2022 (Husereau et al., BMC Medicine 2022;20:23) the report covers."""

from __future__ import annotations

from qalyflow.reports.claims import missing_choice_uncertainty
from qalyflow.reports.document import Column, Number, Table, texts
from qalyflow.reports.sections.authors import HEADINGS
from qalyflow.reports.sections.methods import CHECK
from qalyflow.reports.sections.results import Results

COVERED, PARTLY, AUTHOR = "Covered", "In part", "Author"

# Each item's topic, where the report treats it, and what its author must still write.
_ITEMS = (
    ("Title", "Title", "Say that it is an economic evaluation, and of what"),
    ("Abstract", "Summary", "A structured abstract"),
    ("Background and objectives", "", "The question, and why it matters"),
    ("Health economic analysis plan", "", "Whether there was one, and where it is"),
    ("Study population", "Strategies and population", ""),
    ("Setting and location", "", "The health system and the setting"),
    ("Comparators", "Strategies and population", "Why these were chosen"),
    ("Perspective", "", "Whose costs count, and why"),
    ("Time horizon", "Model", "Why it is long enough"),
    ("Discount rate", "Model", "Why this rate"),
    ("Selection of outcomes", "Model; Base case", ""),
    ("Measurement of outcomes", "", "How benefits and harms were measured"),
    ("Valuation of outcomes", "Parameters", "Who valued the utilities, and how"),
    ("Measurement and valuation of resources and costs", "Parameters", "How costs were valued"),
    ("Currency, price date, and conversion", "Base case", "The price year and any conversion"),
    ("Rationale and description of model", "Model", "Why this model, and where it is available"),
    (
        "Analytics and assumptions",
        "Model; Verification",
        "Extrapolation, and validation against data",
    ),
    ("Characterising heterogeneity", "Base case", "Which subgroups matter, and why"),
    ("Characterising distributional effects", "", "How effects fall on different people"),
    ("Characterising uncertainty", "Parameters; Uncertainty", ""),
    ("Approach to engagement with patients and others", "", "Who took part in the design"),
    ("Study parameters", "Parameters; Appendix A", ""),
    ("Summary of main results", "Base case", ""),
    ("Effect of uncertainty", "Uncertainty; Scenarios", ""),
    ("Effect of engagement with patients and others", "", "What their part changed"),
    (
        "Study findings, limitations, generalisability, and current knowledge",
        "Summary",
        "The discussion",
    ),
    ("Source of funding", "", "Who paid, and their role"),
    ("Conflicts of interest", "", "Each author's declaration"),
)
# The key of `report` that answers each item, by its number. Items 20, 22 and 24 need data.
_KEYS = {
    1: "title",
    2: "abstract",
    3: "background",
    4: "analysis_plan",
    5: "population",
    6: "setting",
    7: "comparators",
    8: "perspective",
    9: "horizon",
    10: "discounting",
    12: "outcome_measurement",
    13: "outcome_valuation",
    14: "costs",
    15: "prices",
    16: "model",
    17: "assumptions",
    18: "heterogeneity",
    19: "distributional_effects",
    21: "engagement",
    25: "engagement_effect",
    26: "discussion",
    27: "funding",
    28: "conflicts",
}


def checklist(results: Results) -> Table:
    study = results.study
    items = [list(item) for item in _ITEMS]
    if study.effect.of != ("qalys",):
        items[12][2] = "How the outcomes were valued" if study.effect.of else "Why costs alone"
    if not study.population.attributes:
        items[4][2] = "Who the people are: the study gives them no attributes"
    if results["deterministic"]["by_attribute"].empty:
        items[17][1] = ""
    elif results.exact_base_case:
        items[17][1] = CHECK
    if not study.parameters.distributions:
        items[19][2] = "Distributions: no parameter has one"
    elif unvaried := len(study.parameters.bounds.keys() - study.parameters.distributions.keys()):
        items[19][2] = f"Distributions for {unvaried} of the parameters, which have only a range"
    if results.missing_uncertainty or missing_choice_uncertainty(results["probabilistic"]):
        items[23][2] = "The uncertainty of the decision: the probabilistic analysis shows none"
    if unsourced := sum(not study.spec.parameters[name].source for name in study.parameters.bounds):
        items[21][2] = f"Sources for {unsourced} of the uncertain parameters"
    elif not any(parameter.source for parameter in study.spec.parameters.values()):
        items[21][2] = "Sources: no parameter has one"
    if study.spec.perspective.label or study.spec.perspective.excludes:
        items[7][1:] = ["Model", "Why this perspective"]
    if study.spec.model.is_tree_alone:
        items[8][1:] = ["", "The span of time that the tree covers, and why it is long enough"]
    for number, key in _KEYS.items():
        item = items[number - 1]
        if getattr(study.spec.report, key):
            where = [*filter(None, item[1].split("; ")), HEADINGS.get(key, "Title")]
            item[1:] = ["; ".join(dict.fromkeys(where)), ""]
        elif item[2]:
            item[2] += f" [{key}]"
    topics, places, tasks = zip(*items, strict=True)
    status = [AUTHOR if not place else PARTLY if task else COVERED for _, place, task in items]
    columns = [Column("Item", [Number(i + 1) for i in range(len(items))]), texts("Topic", topics)]
    columns += [
        texts("Status", status),
        texts("In this report", places),
        texts("The author must add", tasks),
    ]
    note = (
        f"Of the {len(items)} items, {status.count(COVERED)} are covered, {status.count(PARTLY)} in"
        f" part, and {status.count(AUTHOR)} left to the author. In square brackets, the key of"
        " `report` in the study file; a paragraph there counts whatever it says. The items are"
        " those of Husereau et al., BMC Medicine 2022;20:23."
    )
    return Table("07 CHEERS 2022", "The CHEERS 2022 checklist.", columns, note)
