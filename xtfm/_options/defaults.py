"""The defaults that both an option's declaration and the numerical code need."""

from typing import Final

DEFAULT_RULE: Final = "pe-gr"
DEFAULT_R_MAX = 8

DEFAULT_THRESHOLD = 6
