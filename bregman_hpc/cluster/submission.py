"""The jobs that take a folder to its end, and handing them to sbatch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from bregman_hpc.cluster import queue
from bregman_hpc.cluster.sbatch import Uncertain, sbatch
from bregman_hpc.cluster.scripts import flags_of, render, template_for
from bregman_hpc.cluster.site import Site
from bregman_hpc.errors import BregmanError, InputError
from bregman_hpc.runs.files import write_file, writing
from bregman_hpc.studies.study import Study


@dataclass(frozen=True)
class Script:
    """Each script of a submission starts when the one before it has ended."""

    role: str
    text: str
    flags: Sequence[str]
    task: int | None = None
    stride: int | None = None

    @property
    def name(self) -> str:
        return self.role + ("" if self.task is None else f"-{self.task}") + ".sbatch"


@dataclass(frozen=True)
class Submission:
    """`resources` override the site's: one value each, or in a refinement study one for each level."""

    folder: Path
    site: Site
    resources: Mapping[str, Sequence[Any]]
    template: Path | None
    time_limit: float | None
    script: Path | None = None  # that builds the problem, if it is from Python

    def scripts(self, study: Study | None) -> list[Script]:
        """For what a study still lacks, or with None for a single run."""
        chain = study.levels if study else []
        levels = len(chain) or 1
        for name, values in self.resources.items():
            if len(values) not in (1, levels):
                wanted = f"one value, or one for each of the {levels} meshes" if levels > 1 else "one value"
                raise InputError(f"--{name}: takes {wanted}, not {len(values)}.")
        if study is None:
            work = [self._script("run", {}, [])]
        elif chain:
            tasks = {member.name: task for task, member in enumerate(study.members)}
            work = [
                self._script(study.kind, {}, ["--task", str(tasks[member.name])], level, tasks[member.name])
                for level, member in enumerate(chain)
                if study.missing(member)
            ]
        else:
            work = self._array([task for task, member in enumerate(study.members) if study.missing(member)])
        light = {key: value for key, value in self._site(0).items() if key not in ("nodes", "ntasks", "time", "memory")}
        collect = render(template_for("collect", light), light, {}, [self._place])
        return [*work, Script("collect", collect, flags_of(light))] if work else []

    def require_idle(self) -> None:
        queue.require_idle(self.folder)

    def submit(self, scripts: Sequence[Script]) -> list[str]:
        """The jobs' numbers. If sbatch refuses one, those before it stay in the queue, and the error names them."""
        logs, jobs, after = Path(self._place) / "slurm", list[str](), list[str]()
        with writing(logs):
            logs.mkdir(exist_ok=True)
        for script in scripts:
            write_file(logs / script.name, script.text)
            flags = [*script.flags, f"--chdir={logs}", f"--output={_log_pattern(logs, script.role)}", *after]
            try:
                job, cluster = sbatch(self.folder, logs / script.name, flags)
            except BregmanError as error:
                lines = [f"{logs / script.name}: {error}"]
                if jobs:
                    lines.append(f"Jobs {', '.join(jobs)} were submitted before it.")
                elif not isinstance(error, Uncertain):
                    lines.append("Nothing was submitted.")
                raise BregmanError("\n".join(lines)) from None
            jobs.append(job)
            queue.record_job(self.folder, job, cluster, script.role, script.task, script.stride)
            after = [f"--dependency=afterany:{job}", *queue.on_cluster(cluster)]
        return jobs

    @property
    def _place(self) -> str:
        return str(self.folder.absolute())

    def _site(self, level: int) -> Site:
        return self.site | {name: values[level % len(values)] for name, values in self.resources.items()}

    def _array(self, tasks: list[int]) -> list[Script]:
        """Where the members outnumber MaxArraySize, each task runs several."""
        size = queue.max_array_size()
        if size == 0:
            raise BregmanError("This cluster allows no job arrays. Run `bregman-hpc sweep` inside one job instead.")
        stride = size if max(tasks, default=0) >= size else None
        indices = sorted({task % size for task in tasks})
        spans = ([i for _, i in run] for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]))
        array = ",".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)
        directives = {"array": array + (f"%{self.site['throttle']}" if "throttle" in self.site else "")}
        arguments = ["--stride", str(stride)] if stride else []
        return [self._script("sweep", directives, arguments, stride=stride)] if tasks else []

    def _script(
        self,
        role: str,
        directives: dict[str, str],
        arguments: list[str],
        level: int = 0,
        task: int | None = None,
        stride: int | None = None,
    ) -> Script:
        template = self.template or template_for(role, self.site)
        if self.time_limit:
            arguments = [*arguments, f"--time-limit={self.time_limit}s"]
        if self.script:
            arguments = [*arguments, "--script", str(self.script.absolute())]
        text = render(template, self._site(level), directives, ["resume", self._place, *arguments])
        return Script(role, text, flags_of(self._site(level)), task, stride)


def _log_pattern(logs: Path, role: str) -> str:
    """SLURM replaces %j and the like in the whole path, unless that holds a backslash. Then a role has one log."""
    if "\\" in str(logs):
        return str(logs / f"{role}.out").replace("\\", "\\\\")
    return f"{str(logs).replace('%', '%%')}/{role}-{'%A_%a' if role == 'sweep' else '%j'}.out"
