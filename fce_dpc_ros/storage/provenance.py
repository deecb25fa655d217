"""Which machine a checkpoint belongs to, as far as its topics tell."""

from collections.abc import Mapping
from pathlib import Path

from ..arrays import State
from ..errors import CheckpointError

SIDES = ("output", "command")


def check_topics(path: Path, state: State, topics: Mapping[str, str], given: State) -> str:
    """Refuse a model of other topics, or return a warning if that is only likely.

    `topics` are the node's, in full, and `given` its parameters. A checkpoint that no node of this
    version saved has only the topics' parameters, which a namespace or a remapping may change.
    """
    saved = state.get("topics")
    if saved is None:
        saved, topics = (
            {s: each[f"{s}_topic"] for s in SIDES} for each in (state["parameters"], given)
        )
    if saved == topics:
        return ""
    theirs, ours = (" and ".join(each[side] for side in SIDES) for each in (saved, topics))
    problem = f"the checkpoint {path} was learnt on {theirs}, and this node uses {ours}"
    if "topics" in state and not given["adopt_checkpoint"]:
        raise CheckpointError(
            f"{problem}. It is untouched; give this node a checkpoint_file of its own, or set "
            "adopt_checkpoint: true if it is the same machine"
        )
    return f"{problem}; if that is another machine, stop and give it a checkpoint_file of its own"
