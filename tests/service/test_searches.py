import asyncio

import pytest

from rtident import Orders, StreamOptions
from rtident.service import searches
from rtident.service.settings import Settings
from rtident.service.tally import Tally
from rtident.service.waiting import until


@pytest.mark.slow
def test_the_search_process_ends_without_work_and_starts_again_for_more(monkeypatch):
    monkeypatch.setattr(searches, "IDLE", 1.0)
    settings = Settings.model_construct(model=StreamOptions(orders=Orders(na=1)))
    tally = Tally()

    async def main():
        shared = searches.Searches(settings, tally)
        running = asyncio.create_task(shared.run())
        for _ in range(2):
            shared.prepare()
            assert await until(lambda: shared.ready, 120)
            assert await until(lambda: not shared.ready, 120)
        running.cancel()

    asyncio.run(main())
    assert tally.searches["failed"] == 0
