"""Report 04: the probabilistic analysis and the value of information."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from qalyflow.economics.choice import Choice
from qalyflow.reports import claims
from qalyflow.reports.canvas import HALF_WIDTH, WIDTH
from qalyflow.reports.charts import clouds, draw_plane, ellipse
from qalyflow.reports.curves import Panel, draw_panels, xy
from qalyflow.reports.document import (
    Block,
    Column,
    Figure,
    Heading,
    Paragraph,
    Table,
    numbers,
    percent,
)
from qalyflow.reports.look import Look, counted
from qalyflow.reports.sections import convergence, decision, information, partition
from qalyflow.reports.sections.results import Results, Tables, notes

ANALYSIS = "means over draws"


def blocks(results: Results) -> Iterator[Block]:
    look, tables, missing = results.look, results["probabilistic"], results.missing_uncertainty
    yield Heading("Results")
    if missing:
        yield Paragraph(missing)
    claim = "" if missing else finding(look, tables, with_doubt=False)
    yield Paragraph(claims.sentences(decision.finding(look, tables["incremental"]), claim))
    yield Paragraph(method(results))
    yield from decision.outcome_blocks(look, tables, "04", ANALYSIS)
    if len(look.strategies) > 2:
        yield from decision.frontier_blocks(look, tables["incremental"], "04", ANALYSIS)
    if missing:
        return
    yield Heading("Uncertainty")
    yield from uncertainty_blocks(look, tables)
    yield from partition.draw_blocks(results.study, look, tables)
    if informs_choice(look, tables):
        yield Heading("Value of information")
        yield from information.blocks(look, tables, results.label)
    yield Heading("Convergence")
    yield from convergence.blocks(look, tables["convergence"], "04", "Draws")


def informs_choice(look: Look, tables: Tables) -> bool:
    return look.compares and not claims.missing_choice_uncertainty(tables)


def method(results: Results) -> str:
    tables, parameters = results["probabilistic"], results.study.parameters
    draws = counted(tables["draws"]["draw"].nunique(), "draw")
    if claims.has_exact_draws(tables):
        each, solver = "each solved without sampling", claims.EXACT
    else:
        people = counted(int(notes(tables, "people")[0]), "person", "people")
        each, solver = f"each run on {people} with new random numbers", claims.SIMULATED
    if not parameters.distributions:
        return (
            f"With no parameter to draw, the probabilistic stage repeats the base case: {draws},"
            f" {each}. {solver}"
        )
    uncertain = counted(len(parameters.distributions), "uncertain parameter")
    return claims.sentences(
        f"The probabilistic analysis has {draws} of the {uncertain}, {each}.",
        solver,
        "Any standard error comes from the finite number of draws." * (solver == claims.EXACT),
        *([] if notes(tables, "much_noise") else notes(tables, "noise")),  # else in the finding
        *(joint.note for joint in parameters.joints),
        _repeated_posterior(results),
    )


def _repeated_posterior(results: Results) -> str:
    spec = results.study.spec
    if not spec.calibration or spec.calibration.draws >= spec.analyses.probabilistic.draws:
        return ""
    return (
        f"The calibration's {spec.calibration.draws:,} draws are used more than once, so the"
        " standard errors are too small. Raise `calibration.draws` to mend that."
    )


def finding(look: Look, tables: Tables, with_doubt: bool = True) -> str:
    """Of draws that show uncertainty. `with_doubt` unless the sentence before has told of it."""
    draws, caveat = tables["draws"]["draw"].nunique(), claims.draws_caveat(tables)
    if not look.compares:
        rows = tables["intervals"].set_index("measure")
        cost, *effect = (
            look.column(m, *rows.loc[[m], ["mean", "low", "high"]].T.to_numpy()).cells[0]
            for m in ("cost", *look.effects)
        )
        s, health = "s" * len(effect), "".join(f" and {one} for {look.amounts}" for one in effect)
        return claims.sentences(
            f"Over {draws:,} draws, the mean{s} and 95% interval{s} are {cost} for cost{health}.",
            caveat,
        )
    if missing := claims.missing_choice_uncertainty(tables):
        return missing
    choice = Choice.of(tables["incremental"])
    chances = information.rows_at_threshold(look, tables["acceptability"]).set_index("strategy")[
        "probability"
    ]
    chance, who = percent(chances[list(choice.leaders)].sum()), look.all_named(choice.leaders)
    if len(choice.leaders) > 1:
        verdict = f"{who} tie for best on average, and are best in {chance} of them"
    else:
        average = (
            "is best on average" if choice.is_settled else f"has the {look.best(mean='mean ')}"
        )
        verdict = f"{who} {average}, and {'is ' * (not choice.is_settled)}best in {chance} of them"
    worth = (
        f"Removing all uncertainty would be worth {evpi}."
        if (evpi := information.evpi_in_words(look, tables))
        else "No draw favours another strategy, so these draws show no value in more information."
    )
    doubt = claims.doubt(look, choice) * with_doubt
    return claims.sentences(f"Over {draws:,} probabilistic draws, {verdict}.", doubt, worth, caveat)


def uncertainty_blocks(look: Look, tables: Tables) -> Iterator[Block]:
    intervals, shares = tables["intervals"], tables["incremental"].iloc[1:]

    def interval_columns(strategies: list[str], *measures: str) -> Iterator[Column]:
        yield look.names(strategies)
        for measure in measures:
            rows = intervals[
                (intervals["measure"] == measure) & intervals["strategy"].isin(strategies)
            ]
            if len(rows):
                yield look.column(measure, rows["mean"], rows["low"], rows["high"])

    note = "In brackets, the 2.5% and 97.5% quantiles of the draws."
    columns = list(
        interval_columns(
            list(look.strategies), *look.outcomes(tables["summary"].get("life_years", ()))
        )
    )
    yield Table("04 Intervals", "Probabilistic means and 95% intervals.", columns, note)
    if claims.missing_choice_uncertainty(tables):
        return
    against = f", against {look.comparator}" if look.compares else ""
    if look.compares:
        columns = list(interval_columns(look.compared, *map(look.against, look.measures)))
        titles = (
            {
                "share_dominant": "Draws dominant",
                "share_cost_effective": "Draws cost-effective",
            }
            if look.has_effect
            else {"share_cost_effective": "Draws cheaper"}
        )
        columns += [
            Column(title, [percent(share) for share in shares[name]])
            for name, title in titles.items()
        ]
        yield Table("04 Increment intervals", f"Probabilistic increments{against}.", columns, note)
    if not look.has_effect:
        yield from _cheapest_blocks(look, tables)
        return
    yield plane(look, tables, "04_plane")
    if not look.compares:
        return

    curves = tables["acceptability"]
    axis, mark = look.in_money("Willingness to pay", look.per_effect), [look.willingness_to_pay]
    best = curves.assign(probability=curves["probability"].where(curves["on_frontier"]))
    panels = [
        Panel(
            title,
            xy(rows, "wtp", "probability"),
            axis,
            percent=True,
            marks=mark,
            points=rows is best,
        )
        for title, rows in (("Acceptability curves", curves), ("Acceptability frontier", best))
    ]
    yield Figure(
        "04_acceptability",
        "The probability that each strategy is best, with ties shared. The frontier shows it only"
        " for the strategy with the highest mean net benefit.",
        partial(
            draw_panels, look, panels, "Probability of being best", look.threshold, shared=True
        ),
    )
    columns = [numbers(axis, curves["wtp"]), look.names(curves["strategy"])]
    columns += [
        Column("Probability of being best", [percent(share) for share in curves["probability"]])
    ]
    columns += [numbers(look.in_money("Expected loss"), curves["expected_loss"])]
    yield Table("04 Acceptability", "Acceptability and expected loss.", columns, printed=False)


def plane(look: Look, tables: Tables, name: str, width: float = WIDTH) -> Figure:
    against = f", against {look.comparator}" * look.compares
    drawn = any(ellipse(*cloud) is not None for cloud in clouds(look, tables["draws"]).values())
    caption = claims.sentences(
        f"The cost-effectiveness plane{against}. Each dot is a draw; the outlined marks are means.",
        "An ellipse would hold 95% of the draws if they were normal." * drawn,
    )
    return Figure(name, caption, partial(draw_plane, look, tables["draws"], width))


def small_plane(results: Results, name: str) -> Figure:
    """To stand beside another figure, for a study that has an effect and uncertain draws."""
    return plane(results.look, results["probabilistic"], name, HALF_WIDTH)


def _cheapest_blocks(look: Look, tables: Tables) -> Iterator[Block]:
    if look.compares:
        rows = information.rows_at_threshold(look, tables["acceptability"])
        columns = [
            look.names(rows["strategy"]),
            Column("Probability of being cheapest", [percent(p) for p in rows["probability"]]),
            numbers(look.in_money("Expected loss"), rows["expected_loss"]),
        ]
        yield Table("04 Cheapest", "The chance of costing least, with ties shared.", columns)
