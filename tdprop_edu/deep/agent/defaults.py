"""Default step sizes for each optimizer. docs/deep.md says how they were chosen."""

from typing import NamedTuple

OPTIMIZERS = ("tdprop", "adam", "sgd")


class OptimizerSettings(NamedTuple):
    """α, β₂ and ε. SGD uses only α."""

    lr: float
    beta2: float = 0.0
    eps: float = 0.0

    def overridden(
        self, lr: float | None, beta2: float | None, eps: float | None
    ) -> "OptimizerSettings":
        """Replace the settings that are given."""
        pairs = zip((lr, beta2, eps), self, strict=True)
        return OptimizerSettings(*(default if given is None else given for given, default in pairs))


# The best of the 50 settings that Romoff et al. (2020) tried on four games.
ATARI_DEFAULTS = {
    "tdprop": OptimizerSettings(lr=8.7e-4, beta2=0.949, eps=1e-6),
    "adam": OptimizerSettings(lr=3.2e-4, beta2=0.979, eps=7e-6),
    "sgd": OptimizerSettings(lr=0.275),
}

# The best on CartPole-v1 in benchmarks/tune_cartpole.py.
MLP_DEFAULTS = {
    "tdprop": OptimizerSettings(lr=3e-2, beta2=0.95, eps=1e-4),
    "adam": OptimizerSettings(lr=3e-3, beta2=0.95, eps=1e-4),
    "sgd": OptimizerSettings(lr=0.47),
}
