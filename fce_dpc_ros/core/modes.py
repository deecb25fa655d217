"""Who gives the command, what changes that, and the status that follows."""

from enum import Enum

from .status import Status


class Mode(str, Enum):
    STARTING = "starting"  # a test signal, on top of the baseline if there is one
    ACTING = "acting"  # the learnt model, alone or as a correction
    RESTING = "resting"  # the baseline, while the correction fades out and waits
    GAVE_UP = "gave up"  # the safe command, since no test signal got an answer
    STOPPED = "stopped"  # the safe command, until `resume`


class Event(Enum):
    MODEL_READY, NO_ANSWER, WATCHED, UNHELPFUL, RESTED, FAULT, RESUMED = range(7)


# An event that is not listed for a mode leaves it as it is.
TRANSITIONS = {
    (Mode.STARTING, Event.MODEL_READY): Mode.ACTING,
    (Mode.STARTING, Event.NO_ANSWER): Mode.GAVE_UP,
    (Mode.STARTING, Event.FAULT): Mode.STOPPED,
    (Mode.ACTING, Event.UNHELPFUL): Mode.RESTING,
    (Mode.ACTING, Event.FAULT): Mode.STOPPED,
    (Mode.RESTING, Event.RESTED): Mode.ACTING,
    (Mode.RESTING, Event.FAULT): Mode.STOPPED,
    (Mode.GAVE_UP, Event.WATCHED): Mode.STARTING,
    (Mode.STOPPED, Event.RESUMED): Mode.STARTING,
}

# With no baseline, and with one. A stop has the status of its cause, and so has passing trouble.
STATUSES = {
    Mode.STARTING: (Status.WARMING_UP, Status.BASELINE),
    Mode.ACTING: (Status.CONTROLLING, Status.CONTROLLING),
    Mode.RESTING: (Status.BASELINE, Status.BASELINE),
    Mode.GAVE_UP: (Status.NO_RESPONSE, Status.NO_RESPONSE),
}


def after(mode: Mode, event: Event) -> Mode:
    return TRANSITIONS.get((mode, event), mode)
