"""The lifecycle node `fce_dpc`: its transitions, parameters and services."""

import dataclasses
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_srvs.srv import SetBool, Trigger

from ..core.controller import Controller
from ..errors import FceError, ParameterError
from ..loop.greeting import greeting
from ..loop.health import Health
from ..loop.supervisor import Level
from ..settings.parameter_file import NODE_NAME, check_files_apply
from ..settings.parameters import SCHEMA, is_unset
from ..settings.validation import concerns, resolve
from ..storage import checkpoint
from ..storage.lock import Lock
from ..storage.provenance import SIDES, check_topics
from . import declarations
from .action import TrajectoryServer, action_type
from .control_loop import ControlLoop
from .description import DescriptionListener
from .saver import Saver, checkpoint_path
from .telemetry import Telemetry
from .wiring import Wiring

WATCH_PERIOD_S, HURRIED_HZ = 0.1, 200
SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE


@dataclasses.dataclass
class _Configured:
    loop: ControlLoop
    saver: Saver
    health: Health
    description: DescriptionListener


def _refuse_removal_of_limits(changes: Mapping[str, Any]) -> None:
    for name, value in changes.items():
        if (SCHEMA[name].unbounded or name == "input_safe") and is_unset(value):
            lifted = "; .inf lifts a limit" * SCHEMA[name].unbounded
            raise ParameterError(f"{name}: cannot be deleted; set a new value instead{lifted}")


class ControllerNode(LifecycleNode):
    finished = False  # it runs until it is told to stop
    owes_result = False  # of a goal that closing has aborted
    _server: TrajectoryServer | None = None  # A node that failed to start is destroyed too.

    def __init__(
        self, files: Sequence[str] = (), switches: Mapping[str, Any] | None = None
    ) -> None:
        """`files` are the parameter files that ROS was given; `switches` override them."""
        overrides = [Parameter(name, value=value) for name, value in (switches or {}).items()]
        super().__init__(NODE_NAME, parameter_overrides=overrides)
        check_files_apply(files, self.get_fully_qualified_name())
        self._given = declarations.given_parameters(self)
        self._settings = resolve(self._given)
        declarations.declare(self, SCHEMA, dataclasses.asdict(self._settings))
        self.add_on_set_parameters_callback(self._on_parameters)
        self._showing_defaults = self._closing = False

        self._telemetry = Telemetry(self)
        self._parts: _Configured | None = None
        self._refusal, self._simulated = "", False
        self._reported_at, self._reported_fault = 0.0, ""
        self._awaited_saves: list[Any] = []

        self._offer(Trigger, "reset", lambda parts, _: self._reset(parts, forget_model=False))
        self._offer(Trigger, "reset_model", lambda parts, _: self._reset(parts, forget_model=True))
        self._offer(Trigger, "take_over", self._take_over)
        self._offer(SetBool, "freeze", self._freeze)
        # Its own group, so that control goes on while this service waits for the disk.
        self.create_service(Trigger, "~/save", self._save, callback_group=ReentrantCallbackGroup())
        self._refuse_illegal_transitions()
        self.create_timer(
            WATCH_PERIOD_S, self._watch, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

        if self._settings.autostart:
            if self.trigger_configure() != SUCCESS:
                raise FceError(self._refusal or "could not configure")
            self.trigger_activate()

    @property
    def hurried(self) -> bool:
        """Whether a quick timer, or the sensor of a moving arm, is sure to end every wait."""
        if self._parts is None or not self._parts.loop.loop.active or self._simulated:
            return False
        if self._settings.streams_plans:
            return not self._parts.loop.loop.is_idle
        return self._settings.rate_hz >= HURRIED_HZ

    def on_configure(self, state: Any) -> Any:
        lock = None
        try:
            settings = resolve(self._given)
            if path := checkpoint_path(settings):
                lock = Lock(path)
                lock.acquire()
            resuming = path is not None and path.exists()
            controller = (
                Controller.load(str(path), self._given) if resuming else Controller(settings)
            )
            names = settings.output_topic, settings.command_topic
            Wiring(settings)  # for its errors, which resolving a bad name would hide
            topics = dict(zip(SIDES, map(self.resolve_topic_name, names), strict=True))
            if path and resuming:
                given = dataclasses.asdict(settings)
                if warning := check_topics(path, checkpoint.read(path), topics, given):
                    self.get_logger().warning(warning)
            loop = ControlLoop(self, controller, self._telemetry, self._on_change)
        except Exception as error:  # rclpy would swallow it without a word
            self._refusal = str(error) if isinstance(error, FceError) else repr(error)
            if lock:
                lock.release()
            return FAILURE
        self.get_logger().info(greeting(controller, loop.links))
        for concern in concerns(settings):
            self.get_logger().warning(concern)
        self._telemetry.hardware_id = f"{socket.gethostname()}:{loop.command_topic}"
        saver = Saver(loop.supervisor, lock, topics)
        self._settings, self._refusal, self.owes_result = settings, "", False
        self._simulated = self.get_parameter("use_sim_time").value
        self._show_defaults()
        description = DescriptionListener(self, loop.loop, self._telemetry.restart_trace)
        self._parts = _Configured(loop, saver, Health(loop.loop, saver), description)
        self._telemetry.restart_trace()
        if loop.wiring.reference.is_trajectory and (kind := action_type()):
            self._server = self._server or TrajectoryServer(self, kind)
            self._server.serve(loop)
        return SUCCESS

    def on_activate(self, state: Any) -> Any:
        assert self._parts
        self._parts.loop.activate()
        self._telemetry.restart_trace()
        return SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        assert self._parts
        self._parts.loop.deactivate()
        return SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self.close()
        return SUCCESS

    on_shutdown = on_error = on_cleanup

    def close(self) -> None:
        """Send the safe command, then save."""
        parts, self._parts = self._parts, None
        if parts:
            self._closing = True
            try:
                parts.loop.close()
            finally:
                self._closing = False
                parts.saver.close()
                parts.description.close()
            if self._server:
                self.owes_result = self._server.abort("the controller is shutting down")
                self._server.serve(None)
            if parts.saver.problem:
                self.get_logger().error(parts.saver.problem)

    def destroy_node(self) -> None:
        if self._server:
            self._server.close()
        super().destroy_node()

    def fall_silent(self) -> None:
        """The process is ending, so being unconfigured is no news."""
        self._closing = True

    def _refuse_illegal_transitions(self) -> None:
        """Before Kilted, rclpy lets such a request raise through the executor."""
        service = next(s for s in self.services if s.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                self.get_logger().warning(f"refused a lifecycle request: {error}")
                response.success = False
                return response

        service.callback = guarded

    def _show_defaults(self) -> None:
        """Make `ros2 param get` show the defaults of the preset and channel counts now in force."""
        values = dataclasses.asdict(self._settings)
        defaults = [n for n in SCHEMA if n not in self._given and values[n] is not None]
        self._showing_defaults = True
        self.set_parameters_atomically(
            [Parameter(name, value=declarations.plain(values[name])) for name in defaults]
        )
        self._showing_defaults = False

    def _on_parameters(self, parameters: list[Any]) -> Any:
        if self._showing_defaults:
            return SetParametersResult(successful=True)
        changes = {p.name: declarations.plain(p.value) for p in parameters if p.name in SCHEMA}
        try:
            _refuse_removal_of_limits(changes)
            if self._parts:
                self._change_while_configured(self._parts.loop, changes, parameters)
            else:
                # Lengths wait for configure: they and the channel counts change one at a time.
                for name, value in changes.items():
                    if not is_unset(value):
                        SCHEMA[name].check(name, value, {})
        except FceError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._given.update(changes)
        return SetParametersResult(successful=True)

    def _change_while_configured(
        self, loop: ControlLoop, changes: dict[str, Any], parameters: list[Any]
    ) -> None:
        if any(p.name == "use_sim_time" and p.value != self._simulated for p in parameters):
            raise ParameterError("use_sim_time: changes only when unconfigured")
        if "robot_description" in changes and not loop.loop.is_at_rest:
            raise ParameterError("robot_description: changes only while the machine rests")
        loop.wiring.check_commands_fit(loop.controller.changed_settings(changes))
        loop.controller.update_parameters(changes)
        self._telemetry.restart_trace()

    def _offer(self, kind: Any, name: str, action: Callable[[_Configured, Any], str]) -> None:
        """`action` returns the reason for a refusal, or nothing."""

        def serve(request: Any, response: Any) -> Any:
            response.message = action(self._parts, request) if self._parts else "not configured"
            response.success = not response.message
            self._telemetry.restart_trace()
            return response

        self.create_service(kind, f"~/{name}", serve)

    def _reset(self, parts: _Configured, forget_model: bool) -> str:
        parts.loop.supervisor.reset(forget_model)
        return ""

    def _take_over(self, parts: _Configured, request: Any) -> str:
        return parts.loop.take_over()

    def _freeze(self, parts: _Configured, request: Any) -> str:
        parts.loop.controller.frozen = request.data
        return ""

    async def _save(self, request: Any, response: Any) -> Any:
        parts = self._parts
        response.message = parts.saver.obstacle if parts else "not configured"
        if parts and not response.message:
            parts.saver.save()
            self._awaited_saves.append(Future(executor=self.executor))
            await self._awaited_saves[-1]
            response.message = parts.saver.problem
        response.success = not response.message
        return response

    def _watch(self) -> None:
        parts = self._parts
        while self._awaited_saves and not (parts and parts.saver.busy):
            self._awaited_saves.pop().set_result(None)
        if parts:
            parts.loop.watch()
            parts.description.watch(is_given=bool(self._given.get("robot_description")))
            while parts.loop.loop.goals.figures:
                self._telemetry.report_goal(parts.loop.loop.goals.figures.popleft())
            self._telemetry.prepare_trace(parts.loop.controller)
            if parts.loop.active:
                parts.saver.save_if_due()
        self._on_change()

    def _on_change(self) -> None:
        if self._closing:
            return
        if self._server:
            self._server.review()
        self._report_if_due()

    def _report_if_due(self) -> None:
        """Report at the set rate, and at once when a fault comes or goes."""
        parts, now = self._parts, time.monotonic()
        fault = parts.loop.obstacle.partition(":")[0] if parts else ""
        early = (now - self._reported_at) * self._settings.diagnostics_rate_hz < 0.95
        if early and fault == self._reported_fault:
            return
        self._reported_at, self._reported_fault = now, fault
        if parts:
            self._telemetry.diagnose(*parts.health.condition(), parts.health.values())
            if parts.loop.active and not fault:
                self._telemetry.plot(parts.loop.controller, parts.loop.step_time)
        else:
            level = Level.ERROR if self._refusal else Level.OK
            self._telemetry.diagnose(level, self._refusal or "not configured", {})
