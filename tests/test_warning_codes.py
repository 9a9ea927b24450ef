"""configs/warnings.toml lists exactly the codes that the source gives."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest
from update_warnings import MARK, PAGE, code_tables

import covermap
from covermap.engine.tiling.notices import range_code
from covermap.physics.catalogue import DIFFRACTION_METHODS, FOLIAGE_MODELS, MODELS
from covermap.physics.link import Flag
from covermap.reports.explanations import codes_by_topic

GROUPS = [group for groups in codes_by_topic().values() for group in groups]
LISTED = Counter(code for group in GROUPS for code in group["codes"])
MAKES_A_NOTICE = re.compile(r"\b(Notice|Note|warn)\)?$")
# Words that look like codes, in modules that give some.
OTHER_WORDS = {"fixed-wireless", "floor-dbm", "loud-rim", "mechanical-tilt", "meshcore-us", "noise-dbm", "offset-db"}
OTHER_WORDS |= {*MODELS, *DIFFRACTION_METHODS, *FOLIAGE_MODELS}


def codes_in(source):
    """Those that are passed straight to a notice and, as others get there by a variable, all hyphenated words."""
    nodes = list(ast.walk(ast.parse(source)))
    calls = [node for node in nodes if isinstance(node, ast.Call) and MAKES_A_NOTICE.search(ast.unparse(node.func))]
    direct = {call.args[0].value for call in calls if call.args and isinstance(call.args[0], ast.Constant)}
    texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    hyphenated = {text for text in texts if re.fullmatch(r"[a-z]+(-[a-z]+)+", text)}
    return direct | (hyphenated - OTHER_WORDS) if calls else set()


@pytest.fixture(scope="module")
def given():
    sources = (path.read_text("utf-8") for path in Path(covermap.__file__).parent.rglob("*.py"))
    written = {code for source in sources if re.search("Not(ic)?e|warn", source) for code in codes_in(source)}
    return written | {range_code(flag) for flag in Flag if flag is not Flag.LINE_OF_SIGHT}


def test_codes_are_found_however_they_are_passed():
    source = 'Note("a", "x y"); records.warn("b", "x"); (Note if few else Notice)("c", "x"); code = "by-name"'
    assert codes_in(source) == {"a", "b", "c", "by-name"}


def test_every_code_is_listed(given):
    assert given - LISTED.keys() == set(), "Add it to configs/warnings.toml or, if it is no code, to OTHER_WORDS."


def test_every_listed_code_is_given_and_stands_once(given):
    assert [code for code, count in LISTED.items() if code not in given or count > 1] == []


def test_a_meaning_names_no_option():
    assert [group["meaning"] for group in GROUPS if re.search("--|`", group["meaning"])] == []


def test_the_page_is_current():
    assert MARK + PAGE.read_text("utf-8").partition(MARK)[2] == code_tables(), "Run python docs/update_warnings.py."
