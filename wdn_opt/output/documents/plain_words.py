"""A client has never seen the config, so its keys and files are put in plain words."""

import re
from collections.abc import Callable

from wdn_opt.output.style import capitalised
from wdn_opt.problem.config import Config
from wdn_opt.problem.limits import LIMITS
from wdn_opt.problem.model import Problem
from wdn_opt.problem.values import Keys

_PLACE = re.compile(r"^\S*[./\[]\S*(?:, line \d+)?: ")  # such as "load_cases[3].hydrants: "


def translator(problem: Problem) -> Callable[[str], str]:
    """For a sentence. The user's own names stay as they are, even if they look like keys."""
    tables: list[type[Keys]] = [Keys, Config]
    for table in tables:
        tables += table.__subclasses__()
    names = {*problem.network.node_ids, *problem.network.link_ids}
    names |= {case.name for case in problem.load_cases}
    keys = {key for table in tables for key in table.model_fields if "_" in key} - names

    def in_words(match: re.Match[str]) -> str:
        if (key := match[0].lower()) not in keys:
            return match[0]
        spelt = key.replace("min_", "minimum_").replace("max_", "maximum_").replace("_", " ")
        return LIMITS[key].name if key in LIMITS else spelt

    return lambda text: capitalised(re.sub(r"\b\w+_\w+\b", in_words, _PLACE.sub("", text)))
