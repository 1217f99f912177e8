"""What holds until a user says otherwise."""

DEFAULT_ENTITY = "default"
DEFAULT_UOM = "unit"
DEFAULT_PRIORITY = 50

SWEEP_EVERY_SECONDS = 15 * 60
SWEEP_GRACE_SECONDS = 6 * 60 * 60
