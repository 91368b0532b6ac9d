"""The headings of a table of cases: which are study keys, and which head the user's own remarks."""

import re
from difflib import get_close_matches

from wdn_epanet.study.editing import in_own_case
from wdn_epanet.study.schema import Limits, Study
from wdn_epanet.study.validation import block_class

_BLOCKS = [block for key in Study.model_fields if (block := block_class(Study, key))]
_INNER_KEYS = {key for block in _BLOCKS for key in block.model_fields} - {"name", "id", "tag"}
_SLIP = 0.85  # so like a key, a heading is more likely misspelt than a remark


def is_key(heading: str) -> bool:
    """Under a wrong delimiter a whole header is one cell, which is no key."""
    return _first_word(heading) in Study.model_fields and not re.search(r"[,;\t|]", heading)


def is_remark(heading: str) -> bool:
    """A heading that may be meant as a key is none, so that it is refused and the study is not swept unchanged."""
    word = _first_word(re.sub(r"\s*[(\[].*", "", heading))
    is_dotted = re.fullmatch(r"\w{3,}(\.[^.]+)*\.[^\W\d]\w+", heading.strip())
    is_near = get_close_matches(word, [*Study.model_fields, *Limits.model_fields], 1, _SLIP)
    return not (is_near or is_dotted or word in _INNER_KEYS)


def _first_word(heading: str) -> str:
    return in_own_case({}, Study, heading.partition(".")[0])
