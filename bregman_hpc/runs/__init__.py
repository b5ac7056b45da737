"""Run folders: settings, history, checkpoints and results, and the driver that fills them."""
