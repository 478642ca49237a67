"""Which options may be exercised early."""

import re

import numpy as np

from jais.io.roles.fields import Fields, look_up

_STYLES = {
    **dict.fromkeys(["american", "amer", "am", "a", "american-style", "american-option"], "american"),
    **dict.fromkeys(["european", "euro", "eur", "eu", "e", "european-style", "european-option"], "european"),
}
_REMARK = r"(?i)\bamerican[- ](?:style|exercise|option)|(?:style|exercise)\W+american"


def _stated_styles(fields: Fields) -> np.ndarray:
    """For each row, what its own cells say: "american", "european", "" for nothing, or "other"."""
    words = fields.words("exercise")
    styles = look_up(words, _STYLES | {"": "", "vanilla": ""})
    styles[(styles == "") & ~words.is_in(["", "vanilla"]).to_numpy()] = "other"
    for role in ("exercise", "contract", "type"):
        for style in ("american", "european"):
            named = fields.words(role).str.starts_with(style).to_numpy()
            styles[named & ((styles == "") | ((styles == "other") & (role == "exercise")))] = style
    return styles


def _is_remarked_american(fields: Fields) -> bool:
    return bool(re.search(_REMARK, " ".join(fields.sheet.remarks)))


def read_american(fields: Fields, is_vanilla: np.ndarray) -> np.ndarray:
    """A row's own cells come first, then the flag, then the file's title or footer. Only calls and puts can be."""
    styles, flag = _stated_styles(fields), fields.hints.exercise
    unsupported = (styles == "other") | ((styles == "american") & ~is_vanilla)
    fields.flag(unsupported & (is_vanilla | (not fields.book)), "unsupported_exercise")
    blank, default = (styles == "") & is_vanilla, flag or "european"
    if flag is not None:
        fields.note_flag("exercise", blank, flag.title())
    elif blank.any() and _is_remarked_american(fields):
        default = "american"
        fields.notes.assumptions.append("Exercise is American, from the file's title or footer.")
    elif blank.any():
        where = "" if (styles == "").all() else " where the file does not say"
        fields.notes.assumptions.append(
            f"Exercise is European{where}. Most options on shares need --exercise american."
        )
    return np.asarray(is_vanilla & ((styles == "american") | (blank & (default == "american"))))


def is_never_early(is_call: np.ndarray, rate: np.ndarray, dividend_yield: np.ndarray) -> np.ndarray:
    """Whether, at flat rates and without cash dividends, an American option is worth only the European in any model."""
    earned, lost = np.where(is_call, [dividend_yield, rate], [rate, dividend_yield])
    return np.asarray((earned <= 0) & (earned <= lost))
