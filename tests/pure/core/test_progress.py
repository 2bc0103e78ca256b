"""Waiting for work that runs in another thread."""

from concurrent.futures import Future

import pytest

from plantation_lattice.core.errors import Cancelled
from plantation_lattice.core.progress import Progress


def test_the_bar_creeps_within_its_slice_until_the_job_ends():
    job, seen = Future(), []

    def listen(share):
        seen.append(share)
        if len(seen) == 3:
            job.set_result(None)

    Progress(listen, 0.2, 0.6).wait_for(job, seconds=0.3)
    assert 0.2 < seen[0] < seen[1] < seen[2]
    assert seen[-1] == pytest.approx(0.2 + 0.4 * 2 / 3, abs=0.02)


def test_a_cancel_does_not_wait_for_the_job():
    def cancel(share):
        raise Cancelled

    with pytest.raises(Cancelled):
        Progress(cancel).wait_for(Future(), seconds=1)
