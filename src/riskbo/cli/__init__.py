"""The `riskbo` command. Each subcommand loads the library when it runs, so that --help answers at once."""

import json
import logging
import sys
import time
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any

import click

import riskbo as rb
from riskbo.cli.cache import Status, is_current, kept_status

CHANGED_DECK = (
    "Warning: A template, the command or a file that it needs has changed, but the earlier evaluations are still used. "
    "If they would now give other results, copy the TOML file to another name, which begins a new study."
)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except (ValueError, TypeError, RuntimeError, OSError, ImportError) as error:
                raise click.ClickException(str(error)) from None
            except KeyboardInterrupt:
                click.echo("\nStopped. Every finished evaluation is kept.", err=True)
                ctx.exit(130)


def _project(_: click.Context, __: click.Parameter, path: Path) -> Any:
    from riskbo.cli.project import Project

    return Project(path)


def _log_evaluations() -> None:
    """Until the command ends, standard error gets a line for each."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger = logging.getLogger("riskbo")
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    click.get_current_context().call_on_close(lambda: logger.removeHandler(handler))


def _print_status(status: Status, form: str) -> None:
    for message in status["warnings"]:
        click.echo(f"Warning: {message}", err=True)
    click.echo(status[form])


FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
study_file = click.argument("project", metavar="STUDY.toml", type=FILE, callback=_project)
yes_option = click.option("--yes", "-y", is_flag=True, help="Apply a changed file without asking.")


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="riskbo", prog_name="riskbo")
def main() -> None:
    """Find the decision with the least risk, from few runs of a simulator. Begin with: riskbo init"""


@main.command()
@click.argument("place", default="study.toml", type=click.Path(path_type=Path))
def init(place: Path) -> None:
    """Write an example that runs. PLACE is its TOML file, or a folder."""
    study = place if place.suffix == ".toml" else place / "study.toml"
    targets = {"study.toml": study} | {name: study.with_name(name) for name in ("beam.inp", "beam.py")}
    for target in targets.values():
        if target.exists():
            raise click.ClickException(f"{target} exists, so nothing was written. Name another folder.")
    study.parent.mkdir(parents=True, exist_ok=True)
    for name, target in targets.items():
        text = files(__name__).joinpath("example", name).read_text("utf-8")
        target.write_text(text.replace('"python"', json.dumps(sys.executable, ensure_ascii=False)), "utf-8")
    click.echo(f"Wrote {', '.join(map(str, targets.values()))}. Next: riskbo check {study}")


@main.command()
@study_file
def check(project: Any) -> None:
    """Validate the file, and make one evaluation. Shows what was written and read.

    The evaluation's folder is under STUDY.check, and the evaluation does not become a part of the study.
    """
    from riskbo.cli.checking import check_project

    check_project(project)


@main.command()
@study_file
@yes_option
def run(project: Any, yes: bool) -> None:
    """Start the study, or go on with it."""
    from riskbo.cli.status import status_of

    if not any(project.budgets.values()):
        raise click.UsageError(f"{project.path} must say when to stop, by budget, hours or max_cost.")
    command = project.command()
    study = project.opened(yes=yes)
    if len(study) and project.differs("program", command.fingerprint()):
        click.echo(CHANGED_DECK, err=True)
    project.remember("program", command.fingerprint())
    options = project.budgets | project.options | {"tolerance": project.file.tolerance, "path": project.study}
    if not sys.stderr.isatty():
        _log_evaluations()
    with project.machines() as machines:
        result = rb.optimize(command, project.problem, progress=sys.stderr.isatty(), **options, **machines)
    _print_status(status_of(project, result), "text")


@main.command()
@click.argument("path", metavar="STUDY.toml", type=FILE)
@click.option("--json", "for_programs", is_flag=True, help="Print one JSON object.")
@click.option("--watch", is_flag=True, help="Print again at each change, until the budget is spent.")
def status(path: Path, for_programs: bool, watch: bool) -> None:
    """Show the progress and the answer so far. The study may be running.

    The JSON object has the keys evaluations, failed, pending, decision, risk, interval, regret, feasible, cautions and
    limits, with null for a number that cannot be given. The answer is kept in STUDY.status until a file changes.
    """
    while True:
        if not (found := kept_status(path)):
            from riskbo.cli.project import Project
            from riskbo.cli.status import status_of

            found = status_of(Project(path))
        if watch and not for_programs:
            click.clear()
        _print_status(found, "json" if for_programs else "text")
        if not watch or found["is_done"]:
            return
        while is_current(found):
            time.sleep(1)


@main.command()
@study_file
@yes_option
@click.option("--reread", is_flag=True, help="Read the kept folders again, even if [outputs] is as it was.")
def amend(project: Any, yes: bool, reread: bool) -> None:
    """Apply a changed file to the study, without running anything."""
    project.opened(yes=yes, reread=reread)


@main.command()
@study_file
@click.option("--count", "-n", default=1, type=click.IntRange(1), help="How many points.")
def ask(project: Any, count: int) -> None:
    """Print the next points to evaluate, as a JSON object on each line."""
    for point in project.opened().ask(count):
        click.echo(json.dumps(point, default=str))


@main.command()
@study_file
@click.argument("cells", nargs=-1, required=True, metavar="NAME=NUMBER|JSON...")
@click.option("--failed", is_flag=True, help="The evaluation has failed.")
def tell(project: Any, cells: tuple[str, ...], failed: bool) -> None:
    """Record an evaluation. Give each variable and output as NAME=NUMBER, or in JSON as ask prints it."""
    from riskbo.cli.project import cells_of

    row = {"status": "failed", **dict.fromkeys(project.problem.outputs)} if failed else {}
    row |= cells_of(cells)
    study = project.opened()
    try:
        study.tell_table({name: [cell] for name, cell in row.items()})
    except ValueError as error:
        needed = ", ".join(study.problem.names + study.problem.outputs)
        raise ValueError(f"{error}\ntell reads your values as one row of a table. Give {needed}.") from None


@main.command()
@study_file
@click.argument("log", type=click.Path(dir_okay=False))
@click.option("--plan", default=0, type=click.IntRange(0), help="Add rows until so many are planned.")
def sync(project: Any, log: str, plan: int) -> None:
    """Make the study agree with a CSV or xlsx LOG of experiments."""
    changes = project.opened().sync(log, plan=plan)
    click.echo(f"{changes.added} added, {changes.corrected} corrected, {changes.planned} planned")


@main.command()
@study_file
@click.argument("design", nargs=-1, required=True, metavar="[baseline] [NAME=VALUE]...")
def what_if(project: Any, design: tuple[str, ...]) -> None:
    """Estimate another design, and compare the recommendation with it. Nothing runs.

    The design is the recommendation with the values that you name. After the word baseline, it starts from the
    baseline instead.
    """
    from riskbo.result.text import improvement_in_full

    result = project.stored().recommend()
    compared = result.compare(project.design(design, result))
    gain = improvement_in_full(result, compared.risk, *compared.interval)
    click.echo(f"{compared.alone}\n\nThe recommendation, compared with this design: {gain}")


@main.command()
@study_file
@click.argument("design", nargs=-1, metavar="[baseline] [NAME=VALUE]...")
@click.option(
    "--budget", "-n", default=30, type=click.IntRange(1), help="Fresh evaluations in all; by default 30."
)
@click.option("--baseline/--no-baseline", default=True, help="Whether to run the baseline too.")
def confirm(project: Any, design: tuple[str, ...], budget: int, baseline: bool) -> None:
    """Check the recommendation with fresh evaluations, beside the baseline and any design of your own.

    Name a design as for what-if. The evaluations are kept in STUDY.confirm, so the same command resumes after an
    interruption. None is made twice unless the deck, the program or [outputs] has changed. To start afresh, delete
    that folder. The report shows only the last confirmation.
    """
    from riskbo.cli.confirmations import write_confirmation

    command = project.command(".confirm")
    result = project.opened().recommend()
    against = project.design(design, result) if design else ()
    path = command.folder / "runs.jsonl"
    _log_evaluations()
    with project.machines() as machines:
        found = rb.confirm(command, result, budget, against=against, baseline=baseline, path=path, **machines)
    write_confirmation(command.folder / "confirmation.json", found)
    click.echo(found)


@main.command()
@study_file
@click.option("--output", "-o", type=click.Path(dir_okay=False), help="By default, STUDY.html.")
def report(project: Any, output: str | None) -> None:
    """Write the answer as one HTML page, for the person who decides."""
    from riskbo.cli.confirmations import read_confirmation

    result = project.stored().recommend()
    kept = project.path.with_suffix(".confirm") / "confirmation.json"
    confirmation = read_confirmation(kept, result) if kept.exists() else None
    click.echo(result.report(output or project.path.with_suffix(".html"), project.file.title, confirmation))
