"""What can be wrong with a cell as a whole. The snapshot holds those that apply, and every view shows these words."""

from enum import Enum


class Trouble(Enum):
    """A fault of the whole cell, with what to do about it. The gravest comes first."""

    LOOP_STOPPED = "controller stuck", "Its loop has stopped, so it hears no sensor. Check its machine, or restart it."
    NO_BROKER = "no broker", "The controller has no broker that answers, so it hears no sensor. It keeps trying."
    GATEWAY_SILENT = "gateway radio silent", "No batch comes from it, so no slot begins. Check it and its login."
    NOTHING_HEARD = "nothing heard", "The sensors have stopped together. Check the gateway and its link to the broker."
    SECOND_CONTROLLER = "second controller", "Another controller seems to run this cell. Stop one of them."
    SECOND_GATEWAY = (
        "second gateway",
        "Two gateways number this cell's slots, and one is ignored. Give each its own cell.",
    )
    # The snapshot replaces the advice of these two with one that has the cell's figures.
    REPORTS_LATE = "reports late", "They come after their slot is solved. Raise slot.report_window_s."
    GRANTS_LOST = "grants lost", "Over a third of them bring no sample. Set radio.target_loss."
    POLICY_FAILED = "policy failed", "The adaptive policy decides in its place. Mend what the log shows, and reload."
    OVERLOADED = "overloaded", "The limits cannot fit the subchannels. Raise the limits, or add subchannels."
    RELOAD_REFUSED = "reload refused", "The old config still runs. The log names the fault in the new one."

    def __init__(self, title: str, advice: str) -> None:
        self.title, self.advice = title, advice

    @property
    def key(self) -> str:
        """Its name in JSON."""
        return self.name.lower()
