"""`riskbo check`: one evaluation, with what was written for it and what was read from it."""

import textwrap
import warnings
from pathlib import Path
from typing import Any

import click

import riskbo as rb
from riskbo.cli.project import Project
from riskbo.problem.derivation import REDUCE
from riskbo.result.statement import in_words
from riskbo.study.running.command import result_file
from riskbo.study.running.extraction import Output
from riskbo.utils.wording import in_brief

MOST_LINES = 12  # that are shown of one template


def check_project(project: Project) -> None:
    problem = project.problem
    study = rb.Optimizer(problem, **project.options)
    click.echo("\n".join(in_words(problem)))
    if not project.file.simulator:
        return
    command = project.command(".check")
    point = study.ask()
    folder = command.run(point)
    click.echo(f"\nRan {in_brief(point)} in {folder}")
    for path, template in command.templates.items():
        filled = [line for line in template.filled(point).splitlines() if line not in template.text]
        for line in filled[:MOST_LINES]:
            click.echo(f"wrote  {path.name}: {line}")
    outputs = command.read(folder)
    for name, found in outputs.items():
        click.echo(_reading(name, command.outputs[name], found, problem.unit(name), folder))
    study.tell(point, outputs)
    for name in problem.outputs:
        if isinstance(outputs[name], list) and not problem.whole_table:
            warnings.warn(f"The curve {name!r} must have this length in every run. {REDUCE}", stacklevel=1)
    if study.trials[0].value is None:
        raise click.ClickException(study.trials[0].reason)


def _reading(name: str, output: Output, found: Any, unit: str, folder: Path) -> str:
    value = textwrap.shorten(str(found), 80, placeholder=" ...]")
    line = f"read   {output.file}: {name} = {value} {unit}".rstrip()
    count = sum(1 for _ in output.texts(result_file(folder, output.file)))
    how = "a curve" if isinstance(found, list) else f"the {output.reduce or 'last'}"
    return f"{line}, {how} of {count} numbers in the file" if count > 1 else line
