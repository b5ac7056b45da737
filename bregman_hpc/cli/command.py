"""What a module under `commands` offers."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import dataclass

from bregman_hpc.cli.ranks import Ranks


@dataclass(frozen=True, kw_only=True)
class Command:
    """`example` holds the words that follow the command's name."""

    purpose: str
    example: str
    add_flags: Callable[[ArgumentParser], None] = lambda parser: None


@dataclass(frozen=True, kw_only=True)
class LightCommand(Command):
    """It runs on login nodes, so it imports neither Firedrake, MPI nor h5py. `execute` returns the exit status."""

    execute: Callable[[Namespace], int]


@dataclass(frozen=True, kw_only=True)
class SolvingCommand(Command):
    """It runs on every rank, and checks all it can before it spends seconds on importing Firedrake."""

    execute: Callable[[Namespace, Ranks], int]
