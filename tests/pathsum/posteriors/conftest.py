"""The contract suite's fixture, for all of its files."""

import pytest

pytest.register_assert_rewrite("contract")

from contract import case  # noqa: E402, F401
