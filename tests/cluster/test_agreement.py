"""What every node works out for itself, and must find the same."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtident.errors import RtidentError
from rtident.service.cluster import agreement, sessions
from rtident.service.cluster.membership import Member, deal
from rtident.service.config import load_settings
from rtident.service.settings import Settings


def holding(shares):
    return [Member(name, "", holds=dict.fromkeys(roles)) for name, roles in shares.items()]


@settings(max_examples=40)
@given(st.integers(1, 40), st.lists(st.sampled_from("abcdefg"), min_size=1, max_size=12))
def test_shares_stay_even_and_few_roles_move_as_nodes_come_and_go(count, changes):
    roles, shares = [f"role-{n}" for n in range(count)], {"z": []}
    shares = deal(roles, holding(shares))
    for name in changes:
        before = dict(shares)
        if shares.pop(name, None) is None:
            shares[name] = []
        after = deal(roles, holding(shares))
        assert after == deal(roles, holding(shares)[::-1])
        assert holding(after) == holding(deal(roles, holding(after)))
        assert sorted(role for share in after.values() for role in share) == sorted(roles)
        assert max(map(len, after.values())) - min(map(len, after.values())) <= 1
        moved = {role for node in after for role in after[node] if role not in before.get(node, ())}
        assert moved == set(before.get(name) or after.get(name, ()))
        shares = after


def test_filters_share_a_session_if_they_need_each_other_or_overlap():
    plant = Settings(
        subscribe=["a/+/x", "a/b/#", "rooms/#", "valves/#", "spBv1.0/g/NDATA/n", "z"],
        source=[{"topic": "rooms/+", "inputs": [{"topic": "valves/+"}]}],
    )
    assert sessions.assign(plant, []) == [
        ["a/+/x", "a/b/#"],
        ["rooms/#", "valves/#"],
        ["spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDATA/n", "spBv1.0/g/NDEATH/n"],
        ["z"],
    ]


def test_a_filter_keeps_its_session_when_others_change():
    before = [["a"], ["b"], ["c"]]
    assert sessions.assign(Settings(subscribe=["0", "c"]), before) == [["0"], [], ["c"]]
    one = Settings(subscribe=["a", "c"], client_id="plant")
    assert sessions.assign(one, before) == [["a", "c"], [], []]
    many = sessions.assign(Settings(subscribe=[f"f{n}" for n in range(48)]), [])
    assert list(map(len, many)) == [3] * sessions.MOST


@pytest.mark.parametrize(
    "url", ["mqtt://me:secret@a", "nats://me:secret@a:x", "a,,b", "nats://a/b"]
)
def test_a_bad_address_is_explained_without_its_password(url):
    with pytest.raises(RtidentError, match="write it as nats://HOST:PORT") as refusal:
        load_settings(cluster=url)
    assert "secret" not in str(refusal.value)


def test_the_shared_settings_are_enough_to_run_a_log_again(tmp_path):
    example = (Path(__file__).parents[2] / "deploy/rtident.toml").read_text()
    (tmp_path / "all.toml").write_text(re.sub(r"^#(?=\S)", "", example, flags=re.M))
    given = load_settings(
        tmp_path / "all.toml", model={"range": [-math.inf, 9], "orders": {"na": 2}}
    )
    again = Settings(**agreement.shared(given))
    assert (again.model, again.filters) == (given.model, given.filters)
    assert [r.model_dump() for r in again.source] == [r.model_dump() for r in given.source]


def test_only_a_cluster_needs_the_extra():
    script = """
import sys
sys.modules["nats"] = None
from rtident.cli.main import main
sys.argv[1:] = "run", "--cluster", "nats://127.0.0.1:1", "--broker", "mqtt://127.0.0.1:1"
main()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stderr.endswith("needs the NATS client: install rtident's `cluster` extra\n")
