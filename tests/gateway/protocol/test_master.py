import pytest

from gateway.protocol.master import Master
from tests.support.master_suite import MasterSuite


class TestPythonMaster(MasterSuite):
    @pytest.fixture
    def boot(self):
        return Master
