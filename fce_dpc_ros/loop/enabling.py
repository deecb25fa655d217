"""An e-stop line or a dead-man switch."""

from ..settings.parameters import Settings


class Switch:
    def __init__(self) -> None:
        self._value: bool | None = None
        self._received_at = 0.0

    def receive(self, value: bool, now: float) -> None:
        self._value, self._received_at = value, now

    def why_disabled(self, settings: Settings, now: float) -> str:
        """Why the node may not control, if so."""
        topic = settings.enable_topic
        if not topic:
            return ""
        if self._value is None:
            return f"disabled: nothing heard yet on {topic}"
        # After time has stepped back, the age is unknown.
        if (
            settings.enable_timeout_s
            and not 0 <= now - self._received_at <= settings.enable_timeout_s
        ):
            return f"disabled: {topic} has fallen silent"
        if self._value == settings.enable_inverted:
            return f"disabled: {topic} is {str(self._value).lower()}"
        return ""
