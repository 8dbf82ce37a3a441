import sys

import pytest

from commute.errors import CommuteError
from commute.extras import PACKAGES, require_extra


@pytest.mark.parametrize("extra", PACKAGES)
def test_a_missing_extra_gives_the_install_command(extra, monkeypatch):
    monkeypatch.setitem(sys.modules, PACKAGES[extra], None)
    with pytest.raises(CommuteError, match=rf'This needs .* pip install "\.\[{extra}\]"'):
        require_extra(extra, "This")
