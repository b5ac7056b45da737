"""`init`: copy files that ship with the package, to start from."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from bregman_hpc.cli.command import LightCommand
from bregman_hpc.errors import InputError, suggestion
from bregman_hpc.inputs.spec.spec import PACKAGE
from bregman_hpc.runs.files import write_file, writing


def _add_flags(parser: ArgumentParser) -> None:
    purpose = (
        "problem (default), example1 to example4, l-shape, disc, plate, leak, logger, quench, release, site or slurm"
    )
    parser.add_argument("template", nargs="?", default="problem", metavar="TEMPLATE", help=purpose)
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="where to write (default: here)")


def _init(options: Namespace) -> int:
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
    """Each TOML file that ships, with the files beside it whose names are the same up to the first dot."""
    examples = PACKAGE / "examples"
    files = sorted([*examples.glob("*.toml"), *examples.glob("*/*.toml")])
    templates = {path.stem: sorted(path.parent.glob(f"{path.stem}.*")) for path in files if "." not in path.stem}
    return templates | {"slurm": sorted(examples.glob("slurm/*.sbatch"))}


COMMAND = LightCommand(
    purpose="write a problem file, a site file or a SLURM template to start from",
    example="plate",
    add_flags=_add_flags,
    execute=_init,
)
