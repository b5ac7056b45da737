"""`doctor`: check the installation."""

from bregman_hpc.cli.command import LightCommand
from bregman_hpc.cli.doctor import doctor

COMMAND = LightCommand(purpose="check the installation, and name the cure for each fault", example="", execute=doctor)
