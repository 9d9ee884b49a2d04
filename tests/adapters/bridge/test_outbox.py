from aoi_adapters.bridge.outbox import Outbox

BATCH = ("csi", b"{}")


class Broker:
    def __init__(self):
        self.up, self.received = True, []
        self.outbox = Outbox(self.publish, lambda topic: topic != "csi")
        self.outbox.connected(after_loss=False, now=0)

    def publish(self, messages):
        if self.up:
            self.received += messages
        return self.up

    def go_down(self, now):
        self.outbox.flush(now)
        self.up, self.received = False, []

    def come_back(self, now):
        self.up = True
        self.outbox.connected(after_loss=True, now=now)
        self.outbox.flush(now)


def test_each_message_goes_at_once_and_only_once_while_the_broker_is_up():
    broker, messages = Broker(), [BATCH, ("s1", b"1"), ("s1", b"2")]
    broker.outbox.send(messages, 0)
    broker.outbox.flush(100)
    assert broker.received == messages


def test_after_an_outage_each_sensors_newest_sample_waits_for_the_daemon():
    broker = Broker()
    broker.outbox.send([("s1", b"old"), ("s3", b"delivered")], 0)
    broker.go_down(10)
    broker.outbox.send([BATCH, ("s1", b"1"), ("s2", b"1"), ("s1", b"2")], 900)
    broker.come_back(3600)
    broker.outbox.send([BATCH, ("s2", b"2")], 3601)
    assert broker.received == [BATCH]
    broker.outbox.daemon_heard()
    broker.outbox.flush(3601)
    broker.outbox.flush(3602)
    assert broker.received == [BATCH, ("s1", b"2"), ("s2", b"2")]


def test_with_no_daemon_the_samples_go_after_five_seconds():
    broker = Broker()
    broker.go_down(0)
    broker.outbox.send([("s1", b"1")], 1)
    broker.come_back(10)
    broker.outbox.flush(14.9)
    assert broker.received == []
    broker.outbox.flush(15)
    assert broker.received == [("s1", b"1")]


def test_a_sample_that_was_sent_just_before_the_loss_showed_is_sent_again():
    broker = Broker()
    broker.outbox.send([("s1", b"perhaps lost")], 9)
    broker.go_down(10)
    broker.come_back(100)
    broker.outbox.flush(105)
    assert broker.received == [("s1", b"perhaps lost")]


def test_a_sample_that_a_stalled_broker_could_not_take_goes_as_soon_as_it_answers():
    broker = Broker()
    broker.go_down(0)
    broker.outbox.send([("s1", b"1")], 1)
    broker.up = True
    broker.outbox.flush(2)
    assert broker.received == [("s1", b"1")]
