"""The commands that solve nothing. They run on login nodes, so they import neither Firedrake nor MPI."""

import shlex
import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from bregman_hpc.cli import requests
from bregman_hpc.cli.arguments import RESOURCES, SITE_FLAGS
from bregman_hpc.cluster import queue, supervisor
from bregman_hpc.cluster.site import read_site
from bregman_hpc.cluster.submission import Submission
from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.spec.spec import PACKAGE
from bregman_hpc.runs.files import write_file, writing
from bregman_hpc.runs.folder import RunFolder, prepare
from bregman_hpc.runs.lock import Lock
from bregman_hpc.studies.status import status_text


def status(options: Namespace) -> int:
    print(status_text(options.folder))
    return 0


def report(options: Namespace) -> int:
    from bregman_hpc.report.page import write_report

    print(write_report(options.folder))
    return 0


def supervise(options: Namespace) -> int:
    if not options.words:
        raise InputError("supervise needs a command to run.")
    return supervisor.supervise(options.words)


def submit(options: Namespace) -> int:
    given = {name: value for name, value in vars(options).items() if value is not None}
    site = read_site(options.site) | {name: given[name] for name in SITE_FLAGS if name in given}
    site["sbatch"] = site.get("sbatch", []) + given.get("sbatch", [])
    resources = {name: given[name] for name in RESOURCES if name in given}
    submission = Submission(options.out, site, resources, options.template, options.time_limit)
    if options.kind == "run":
        folder, plan = RunFolder(options.out), requests.new_plan(options)
        plan = requests.same_plan(folder, plan) if folder.plan_file.exists() else plan
        scripts = [] if folder.state() == "finished" else submission.scripts(None)
    else:
        study = requests.new_study(options, options.kind)
        scripts = submission.scripts(study.merged())
        if not (scripts or options.dry_run):
            study.register().collect()  # a new τ may need no new step
    if not scripts:
        print(f"{options.out} has finished already, so there is nothing to submit.")
        return 0
    if options.dry_run:
        print("\n".join(script.text for script in scripts), end="")
        names = ", then ".join(script.name for script in scripts)
        print(f"A dry run: would submit {names}, each with --dependency=afterany on the one before.", file=sys.stderr)
        return 0

    queue.call("sbatch", "--version")
    submission.require_idle()
    if options.kind == "run":
        prepare(folder.path, ["run"])
        with closing(Lock(folder.path)):
            folder.store(plan)
    else:
        study.register()
    for script, job in zip(scripts, submission.submit(scripts), strict=True):
        print(f"Submitted job {job}: {options.out / 'slurm' / script.name}")
    print(f"Watch it with: bregman-hpc status {shlex.quote(str(options.out))}")
    return 0


def init(options: Namespace) -> int:
    templates = _templates()
    name = options.template.lower().removesuffix(".toml")
    if name not in templates:
        raise InputError(f"there is no template '{options.template}'. {suggestion(name, templates)}")
    copies = {options.out / source.name: source.read_bytes() for source in templates[name]}
    for path, content in copies.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists already. Move it, or choose another folder with --out.")
    with writing(options.out):
        options.out.mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        write_file(path, content)
    print(f"Wrote {', '.join(map(str, copies))}")
    return 0


def _templates() -> dict[str, list[Path]]:
    """Each TOML file that ships, with the files of the same name beside it."""
    examples = PACKAGE / "examples"
    files = sorted([*examples.glob("*.toml"), *examples.glob("*/*.toml")])
    templates = {path.stem: sorted(path.parent.glob(f"{path.stem}.*")) for path in files}
    return templates | {"slurm": sorted(examples.glob("slurm/*.sbatch"))}
