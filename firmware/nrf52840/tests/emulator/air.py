from dataclasses import dataclass

BYTE_US = 32
SYNC_US = 5 * BYTE_US  # the preamble and the start-of-frame delimiter


@dataclass
class Frame:
    """One transmission. `data` is what follows the length byte, without the checksum."""

    sender: object
    start_us: float
    channel: int
    dbm: int
    data: bytes
    damaged: bool = False

    @property
    def end_us(self):
        return self.start_us + SYNC_US + (1 + len(self.data) + 2) * BYTE_US


class Air:
    """Carries frames between chips. Every path has the same loss, and frames that overlap on a channel are damaged."""

    def __init__(self, timeline, loss_db=70):
        self.timeline, self.loss_db = timeline, loss_db
        self.chips, self.frames = [], []

    def send(self, sender, channel, dbm, data, damaged=False):
        frame = Frame(sender, self.timeline.now_us, channel, dbm, data, damaged)
        for other in self.frames[-len(self.chips) :]:
            if other.channel == channel and other.end_us > frame.start_us:
                frame.damaged = other.damaged = True
        self.frames.append(frame)
        self.timeline.after(SYNC_US, lambda: self._offer(frame))
        return frame

    def frames_of(self, sender):
        return [frame for frame in self.frames if frame.sender is sender]

    def _offer(self, frame):
        for chip in self.chips:
            chip.radio.detect(frame, frame.dbm - self.loss_db)
