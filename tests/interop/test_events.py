"""Events reach subscribers, streams and `pmc events --follow` once and in order."""

import contextlib
import itertools
import json
import shutil
import subprocess
import time

import pytest
from conftest import PROGRAMS, ROOT, eventually
from subscriber import EVENT_SERVICE, SUBSCRIPTIONS, Restartable, Stream, Subscriber, ids, kind
from web import BATTERIES, SHELF, V1, Client

STORED = "state_dir = 'state'"
SMALL_STORE = f"{STORED}\n[history]\nmax_mb = 4"
SUSPEND = "Actions/EventDestination.SuspendSubscription"
RESUME = "Actions/EventDestination.ResumeSubscription"


@pytest.fixture
def pmc(tmp_path):
    with Restartable(tmp_path, STORED) as pmc:
        yield pmc


@pytest.fixture
def subscriber():
    with Subscriber() as subscriber:
        yield subscriber


def assert_is_the_history(records, pmc):
    """From the first record to the last, they are the history's events: none missing, none twice."""
    received = ids(records)
    assert received == [event["id"] for event in pmc.history() if received[0] <= event["id"] <= received[-1]]


def texts(records):
    """Of the test events, with "lost" for a notice."""
    wanted = [record for record in records if kind(record) in ["Test", "EventsLost"]]
    return [it["Message"].rpartition(": ")[2] if kind(it) == "Test" else "lost" for it in wanted]


def go_away(pmc, subscriber):
    """Returns once a POST has failed, so that no answer is on its way."""
    subscriber.status = 503
    pmc.raise_event("refused")
    eventually("a failure", lambda: pmc.client.get(f"{SUBSCRIPTIONS}/1")["Status"]["Health"] == "Warning")


def come_back(pmc, subscriber):
    subscriber.status = 204
    # This spares the wait for the next retry.
    assert pmc.client.status("POST", f"{SUBSCRIPTIONS}/1/{RESUME}") == 204


@contextlib.contextmanager
def following(pmc, *options):
    output = pmc.folder / "followed"
    command = [PROGRAMS / "pmc", "events", "--follow", "--json", "--config", pmc.config, *options]
    with output.open("w") as file, subprocess.Popen(command, stdout=file) as process:
        try:
            yield lambda: [json.loads(line) for line in output.read_text().split("\n")[:-1]]
        finally:
            process.terminate()


def await_line(lines, text):
    eventually(text, lambda: any(text in line["message"] for line in lines()))


def test_a_subscriber_gets_each_event_once_over_stops_and_kills(pmc, subscriber):
    pmc.raise_event("too early")
    subscriber.subscribe(pmc.client)
    for turn in range(3):
        pmc.raise_event(f"before stop {turn}")
        pmc.stop()
        pmc.start()
        subscriber.await_text(f"before stop {turn}")
        go_away(pmc, subscriber)
        pmc.raise_event(f"before kill {turn}")
        pmc.history()
        pmc.kill()
        subscriber.status = 204
        pmc.start()
    pmc.raise_event("last")
    records = subscriber.await_text("last")
    turns = [[f"before stop {turn}", "refused", f"before kill {turn}"] for turn in range(3)]
    assert texts(records) == [*turns[0], *turns[1], *turns[2], "last"]
    assert [kind(record) for record in records].count("Stopped") == 3
    assert_is_the_history(records, pmc)


def test_a_reset_of_the_manager_repeats_and_loses_nothing(pmc, subscriber):
    subscriber.subscribe(pmc.client)
    pmc.raise_event("before")
    assert pmc.client.status("POST", f"{V1}/Managers/PMC/Actions/Manager.Reset") in [200, 202, 204]
    records = subscriber.await_text("has started")
    assert texts(records) == ["before"] and [kind(record) for record in records[-2:]] == [
        "Stopped",
        "Started",
    ]
    assert_is_the_history(records, pmc)


def test_a_reset_of_the_manager_waits_for_an_answer(pmc, subscriber):
    subscriber.subscribe(pmc.client, MessageIds=["Orv3Pmc.Test", "Orv3Pmc.Started"])
    subscriber.may_answer.clear()
    pmc.raise_event("at the reset")
    subscriber.await_text("at the reset")
    assert pmc.client.status("POST", f"{V1}/Managers/PMC/Actions/Manager.Reset") in [200, 202, 204]
    time.sleep(1)
    subscriber.may_answer.set()
    assert texts(subscriber.await_text("has started")) == ["at the reset"]


def test_an_outage_that_ends_while_the_daemon_is_away_gets_its_end(shelf):
    def outage_events():
        return [
            message for message in reversed(client.messages()) if "outage" in message or "AC is" in message
        ]

    client = Client.of(shelf)
    shelf.ctl("ac off")
    eventually("the outage", outage_events)
    for command in ["pmc 0 off", "ac on", "advance 2s", "pmc 0 on"]:
        shelf.ctl(command)
    eventually("its end", lambda: len(outage_events()) == 2)
    assert outage_events()[1] == "the outage ended while the controller was not running"


def test_a_stop_waits_for_an_answer_and_a_kill_repeats_that_one_event_unchanged(pmc, subscriber):
    subscriber.subscribe(pmc.client, MessageIds=["Orv3Pmc.Test"])
    subscriber.may_answer.clear()
    pmc.raise_event("at the stop")
    subscriber.await_text("at the stop")
    pmc.process.terminate()
    with pytest.raises(subprocess.TimeoutExpired):
        pmc.process.wait(1.5)
    subscriber.may_answer.set()
    pmc.process.wait()

    subscriber.may_answer.clear()
    pmc.start()
    pmc.raise_event("at the kill")
    subscriber.await_text("at the kill")
    pmc.kill()
    subscriber.may_answer.set()
    pmc.start()
    pmc.raise_event("last")
    records = subscriber.await_text("last")
    assert texts(records) == ["at the stop", "at the kill", "at the kill", "last"]
    assert records[1] == records[2]


def test_after_three_retries_each_policy_does_as_it_says_and_nothing_is_skipped(pmc):
    with Subscriber() as patient, Subscriber() as suspended, Subscriber() as ended:
        patient.status = suspended.status = ended.status = 500
        patient.subscribe(pmc.client)
        held = suspended.subscribe(pmc.client, DeliveryRetryPolicy="SuspendRetries")
        removed = ended.subscribe(pmc.client, DeliveryRetryPolicy="TerminateAfterRetries")
        pmc.raise_event("while away")
        eventually("the removal", lambda: pmc.client.status("GET", removed) == 404)
        eventually("the suspension", lambda: pmc.client.get(held)["Status"]["State"] == "Disabled")
        eventually("a fourth retry", lambda: len(patient.attempts) > 4)
        assert (len(suspended.attempts), len(ended.attempts)) == (4, 4)

        patient.status = suspended.status = 204
        assert pmc.client.status("POST", f"{held}/{RESUME}") == 204
        pmc.raise_event("last")
        for subscriber in [patient, suspended]:
            assert texts(subscriber.await_text("last")) == ["while away", "last"]
            assert_is_the_history(subscriber.records, pmc)


def test_beyond_the_bound_a_notice_stands_for_what_is_missing(tmp_path, subscriber):
    with Restartable(tmp_path, SMALL_STORE) as pmc:
        subscription = subscriber.subscribe(pmc.client, MessageIds=["Orv3Pmc.Test"])
        stream = Stream().connect(pmc.client)
        pmc.raise_event("first")
        subscriber.await_text("first")
        stream.await_text("first")
        assert pmc.client.status("POST", f"{subscription}/{SUSPEND}") == 204
        for count in range(260):
            pmc.raise_event(f"{count:0350}")
        pmc.stop()
        pmc.start()
        assert pmc.client.get(subscription)["Status"]["State"] == "Disabled"
        come_back(pmc, subscriber)
        stream.connect(pmc.client)
        for receiver in [subscriber, stream]:
            records = receiver.await_text(f"{259:0350}")
            first, notice, *kept = texts(records)
            assert (first, notice) == ("first", "lost") and 150 < len(kept) < 260
            assert [int(text) for text in kept] == list(range(260 - len(kept), 260))
            assert ids(records) == sorted(set(ids(records)))
        notice = subscriber.records[1]
        assert (
            notice["MessageSeverity"] == "Warning" and f"up to id {notice['EventId']} " in notice["Message"]
        )


@pytest.mark.parametrize("fate", ["removed", "damaged"])
def test_a_lost_store_is_told_and_its_ids_are_not_used_again(pmc, subscriber, fate):
    subscriber.subscribe(pmc.client)
    go_away(pmc, subscriber)
    last_id = pmc.history()[-1]["id"]
    pmc.stop()
    store = pmc.folder / "state/history"
    if fate == "removed":
        shutil.rmtree(store)
    else:
        (store / "snap.FFFFFFFFFFFFFFFF").write_text("damage")
    subscriber.status = 204
    pmc.start()
    pmc.raise_event("last")
    assert texts(subscriber.await_text("last")) == ["lost", "last"]
    assert pmc.history()[0]["id"] > last_id


def test_a_damaged_position_is_told_and_brings_no_old_event(pmc, subscriber):
    subscriber.subscribe(pmc.client)
    pmc.raise_event("old")
    subscriber.await_text("old")
    pmc.stop()
    (pmc.folder / "state/positions/subscription-1").write_text("damage")
    pmc.start()
    pmc.raise_event("last")
    assert texts(subscriber.await_text("last")) == ["old", "lost", "last"]


def test_the_first_releases_subscription_and_history_go_on_from_the_upgrade(tmp_path, subscriber):
    state = shutil.copytree(ROOT / "tests/fixtures/web-v1", tmp_path / "state")
    shutil.copytree(ROOT / "pmc/tests/history-v1/history", state / "history")
    stored = json.loads((state / "subscriptions.json").read_text())
    stored["entries"][0]["destination"] = subscriber.destination
    (state / "subscriptions.json").write_text(json.dumps(stored))
    with Restartable(tmp_path, STORED) as pmc:
        pmc.raise_event("last")
        records = subscriber.await_text("last")
        assert (kind(records[0]), ids(records)[0], subscriber.attempts[0][1]["Context"]) == (
            "Started",
            21,
            "mine",
        )
        assert_is_the_history(records, pmc)
        assert ids(Stream("7").connect(pmc.client).await_text("last")) == [*range(8, 20), *ids(records)]


def test_a_stream_and_a_follower_go_on_where_they_were(pmc):
    stream = Stream().connect(pmc.client)
    # It knows its place before any event has come.
    stream.read_frame()
    with following(pmc) as lines:
        await_line(lines, "has started")
        for turn, end in enumerate([pmc.stop, pmc.kill, pmc.stop, pmc.kill]):
            pmc.raise_event(f"unseen {turn}")
            pmc.history()
            end()
            pmc.start()
            pmc.raise_event(f"seen {turn}")
            stream.connect(pmc.client).await_text(f": seen {turn}")
        await_line(lines, ": seen 3")
        followed = lines()
        assert followed == pmc.history()[: len(followed)]
    assert texts(stream.records) == [f"{what} {turn}" for turn in range(4) for what in ["unseen", "seen"]]
    assert_is_the_history(stream.records, pmc)


def test_with_no_state_folder_a_restart_is_told_as_a_loss_and_nothing_new_is_missed(tmp_path):
    with Restartable(tmp_path, "") as pmc, following(pmc, "--kind", "test") as lines:
        stream = Stream().connect(pmc.client)
        for count in range(20):
            pmc.raise_event(f"old {count}")
        stream.await_text("old 19")
        await_line(lines, "old 19")
        pmc.kill()
        pmc.start()
        pmc.raise_event("new")
        records = stream.connect(pmc.client).await_text(": new")
        assert texts(records)[19:] == ["old 19", "lost", "new"]
        assert ids(records) == sorted(set(ids(records)))
        await_line(lines, ": new")
        assert [line["kind"] for line in lines()] == ["test"] * 20 + ["events_lost", "test"]


@pytest.mark.parametrize("last_id", ["999999999", "not ours"])
def test_an_id_that_is_not_ours_is_told_and_brings_this_runs_events(pmc, last_id):
    pmc.raise_event("last")
    records = Stream(last_id).connect(pmc.client).await_text("last")
    assert [kind(record) for record in records[:2]] == ["EventsLost", "Started"]


def test_filters_filter(shelf):
    client = Client.of(shelf)
    pulled = ("Removed", f"{BATTERIES}/2")
    faulted = ("Fault", f"{BATTERIES}/4")
    outage = ("OutageBegan", SHELF)
    test = ("Test", SHELF)
    subscriptions = [
        ({"MessageIds": ["Orv3Pmc.1.0.Removed", "Orv3Pmc.OutageBegan"]}, [pulled, outage]),
        ({"ExcludeMessageIds": ["Orv3Pmc.Fault", "Base.Success"]}, [pulled, test, outage]),
        ({"ExcludeRegistryPrefixes": ["Orv3Pmc"]}, []),
        ({"ResourceTypes": ["Battery"], "RegistryPrefixes": ["Orv3Pmc"]}, [pulled, faulted]),
        ({"OriginResources": [{"@odata.id": f"{BATTERIES}/4"}]}, [faulted]),
        (
            {"OriginResources": [{"@odata.id": f"{V1}/Chassis"}], "SubordinateResources": True},
            [pulled, faulted],
        ),
        ({"Severities": ["Critical"], "ResourceTypes": ["PowerDistribution"]}, [outage]),
        ({"EventTypes": ["ResourceRemoved"]}, [pulled, test]),
    ]
    streams = [
        ("MessageId eq 'Orv3Pmc.1.0.Fault' or (MessageId eq 'Orv3Pmc.OutageBegan')", [faulted, outage]),
        ("EventType eq Alert and not (ResourceType eq 'Battery')", [test, outage]),
        (f"OriginResource ne '{BATTERIES}/2' and EventFormatType eq Event", [faulted, test, outage]),
        (f"OriginResource eq '{V1}/PowerEquipment' and SubordinateResources eq true", [test, outage]),
    ]

    def seen(receiver):
        pairs = [(kind(record), record["OriginOfCondition"]["@odata.id"]) for record in receiver.records]
        return [pair for pair in pairs if pair in [pulled, faulted, test, outage]]

    with contextlib.ExitStack() as stack:
        subscribers = [stack.enter_context(Subscriber()) for _ in subscriptions]
        for subscriber, (properties, _) in zip(subscribers, subscriptions, strict=True):
            assert properties.items() <= client.get(subscriber.subscribe(client, **properties)).items()
        readers = [Stream().connect(client, condition) for condition, _ in streams]
        everything = Stream().connect(client)

        def await_event(pair):
            eventually(pair, lambda: everything.read_frame() or pair in seen(everything))

        shelf.ctl("pull 0 2")
        await_event(pulled)
        shelf.ctl("fault 0 4 fuse")
        await_event(faulted)
        assert client.status("POST", f"{EVENT_SERVICE}/Actions/EventService.SubmitTestEvent") == 204
        shelf.ctl("ac off")
        await_event(outage)
        for reader, (condition, expected) in zip(readers, streams, strict=True):
            reader.await_text(everything.records[-1]["Message"])
            assert seen(reader) == expected, condition
        for subscriber, (properties, expected) in zip(subscribers, subscriptions, strict=True):
            eventually(properties, lambda it=subscriber, wanted=expected: len(seen(it)) >= len(wanted))
        assert [seen(subscriber) for subscriber in subscribers] == [expected for _, expected in subscriptions]
        assert {record["EventType"] for record in subscribers[-1].records} == {"ResourceRemoved"}


def test_headers_are_sent_never_shown_and_can_be_changed(pmc, subscriber):
    subscription = subscriber.subscribe(
        pmc.client, HttpHeaders=[{"X-Token": "secret 1"}], EventTypes=["Alert"]
    )
    pmc.raise_event("first", MessageSeverity="Critical")
    assert subscriber.await_text("first")[-1]["MessageSeverity"] == "Critical"
    assert subscriber.attempts[-1][0]["X-Token"] == "secret 1"
    change = {"HttpHeaders": [{"X-Token": "secret 2"}], "Context": "new"}
    assert pmc.client.status("PATCH", subscription, change) in [200, 204]
    pmc.stop()
    pmc.start()
    pmc.raise_event("second")
    subscriber.await_text("second")
    headers, body = subscriber.attempts[-1]
    assert (headers["X-Token"], body["Context"], body["Events"][0]["EventType"]) == (
        "secret 2",
        "new",
        "Alert",
    )
    assert "secret" not in pmc.client.call("GET", subscription).text + json.dumps(pmc.history())
    operator = pmc.client.add_account("olga", "Operator")
    for method, path in [("PATCH", subscription), ("POST", f"{subscription}/{SUSPEND}")]:
        assert operator.status(method, path, {"Context": "hers"}) == 403


def test_a_stream_is_listed_until_it_is_deleted(pmc):
    stream = Stream().connect(pmc.client)
    (member,) = pmc.client.get(SUBSCRIPTIONS)["Members"]
    listed = pmc.client.get(member["@odata.id"])
    assert listed["SubscriptionType"] == "SSE" and listed["Destination"].startswith(
        "redfish-sse://127.0.0.1:"
    )
    assert pmc.client.status("DELETE", member["@odata.id"]) == 204
    assert len(list(itertools.islice(stream.lines, 20))) < 20, "the stream goes on"
    assert pmc.client.get(SUBSCRIPTIONS)["Members"] == []


def test_a_filter_that_could_never_match_or_is_malformed_is_refused_by_name(pmc, subscriber):
    for properties, cause in [
        ({"MessageIds": ["Orv3Pmc.OutageBegun"]}, "OutageBegun"),
        ({"RegistryPrefixes": ["Base"]}, "the only registry is Orv3Pmc"),
        ({"ResourceTypes": ["Chassis"]}, "PowerDistribution, Battery"),
        ({"OriginResources": [{"@odata.id": BATTERIES}]}, "SubordinateResources"),
        ({"OriginResources": [{}]}, "@odata.id"),
        ({"EventTypes": ["MetricReport"]}, "StatusChange"),
        ({"Severities": ["Info"]}, "OK, Warning, Critical"),
        ({"ExcludeMessageIds": ["a"] * 33}, "32 values"),
        ({"HttpHeaders": [{"Content-Length": "0"}]}, "may not set content-length"),
        ({"HttpHeaders": [{"X-Token": "a\r\nb"}]}, "x-token"),
        ({"IncludeOriginOfCondition": True}, "IncludeOriginOfCondition"),
        ({"DeliveryRetryPolicy": "Never"}, "RetryForever"),
        ({"Protocol": "FTP"}, "Protocol"),
    ]:
        body = {"Destination": subscriber.destination, "Protocol": "Redfish", **properties}
        reply = pmc.client.call("POST", SUBSCRIPTIONS, body)
        assert reply.status_code == 400 and cause in reply.text, reply.text
    for condition, cause in [
        ("Colour eq 'red'", "SSEFilterPropertiesSupported"),
        ("EventType gt Alert", "`eq` or `ne`"),
        ("(EventType eq Alert", "not closed"),
        ("EventType eq", "ends too soon"),
        ("EventType eq Alert Alert", "`and` or `or`"),
        ("MessageId eq 'Orv3Pmc.Nothing'", "matches no event"),
        ("(" * 3000, "200 words"),
    ]:
        reply = pmc.client.call("GET", f"{EVENT_SERVICE}/SSE", params={"$filter": condition}, stream=True)
        assert reply.status_code == 400 and cause in reply.text, reply.text
    assert pmc.client.get(SUBSCRIPTIONS)["Members"] == []
