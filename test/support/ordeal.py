"""An arm with drawn settings, put through drawn events, and a judge of what its hardware gets.

The judge knows the settings, the trajectories that were accepted and what the world did. It never
looks inside the node.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fce_dpc_ros.motion.goal import Code, Tolerances
from fce_dpc_ros.motion.path import Trajectory

from .arm import NO_TOLERANCES, PLANS, STATE, Arm, fastest, planned

JOINTS = 3
GRACE_S = 2.0  # of running, in which a moving arm must meet a limit that was tightened
ROUNDING = 1.03  # A forward command's time step follows the jitter, by up to this much.
REACTION_S = 0.12  # from an event until a stop begins
UNHEARD_CYCLES = 3  # for which the slider may act before the node knows of it
LONGEST_REPEAT = 3  # cycles; after a longer hold, a forward command must start again from rest


def draw_limits(random):
    def often(low, high):
        return random.uniform(low, high, JOINTS) if random.random() < 0.7 else np.inf

    return {
        "max_velocity": often(0.8, 2.5),
        "max_acceleration": often(3.0, 15.0),
        "input_max_move": random.uniform(0.004, 0.02, JOINTS) if random.random() < 0.4 else np.inf,
        "max_correction": random.choice([0.0, 0.02, 0.08, 0.08]),
        "input_max": random.choice([1.2, 2.0, 9.0]),
    }


def draw_settings(random):
    settings = {**draw_limits(random), "input_min": -9.0, "speed_scaling_topic": "scaling"}
    if random.random() < 0.6:
        settings |= PLANS | STATE
    if random.random() < 0.3:
        settings |= {"trip_error": random.uniform(0.3, 0.5), "trip_error_s": 0.1}
    if random.random() < 0.2:
        settings["trip_min"] = -1.0
    if random.random() < 0.2:
        settings["reference_timeout_s"] = 0.4
    if random.random() < 0.2:
        settings["max_delay_s"] = 0.0
    if random.random() < 0.25:
        settings["output_wrap"] = 2 * np.pi
    return settings


class Accepted(NamedTuple):
    """A trajectory, with the places where the command may be while it runs."""

    speed: np.ndarray
    acceleration: np.ndarray
    lines: list  # pairs of poses
    box: np.ndarray | None  # lowest and highest, if it is blended into a motion
    corners: bool


class Limits(NamedTuple):
    highest: np.ndarray
    speed: np.ndarray
    acceleration: np.ndarray
    move: np.ndarray
    bound: np.ndarray


class Ordeal(Arm):
    def __init__(self, seed):
        self.dice = random = np.random.default_rng(seed)
        self.inbox, self.story, self.accepted, self.judging = [], [], [], False
        self.undoings = []  # each a number of cycles, and what to do then
        hz = random.choice([100, 125])
        lags = random.uniform(0.03, 0.1, JOINTS)
        from_arm, to_arm = random.uniform(0, 1.5 / hz), random.uniform(0, 0.9 / hz)
        settings = draw_settings(random)
        # Later than a period, the readings of a forward controller would be those of a slow sensor.
        lateness = from_arm * (1.0 if "command_type" in settings else 0.6), to_arm
        super().__init__(hz, lags, random.choice([0.0, 0.01]), lateness, **settings)
        self.batches = self.plans and seed % 3 == 2
        self.wraps = "output_wrap" in settings
        if self.wraps and settings["input_max"] == 9.0:
            self.low, self.high = 1.5, 4.5
        else:
            self.low, self.high = -1.3, 1.5
        self.loop.on_speed_scaling(self.now, 1.0)
        self.run(0.2)

        self.running_time = 0.0  # passes only while the node is awake, and as the slider lets it
        self.history = []  # of the limits, each with the running time at which it was last needed
        self.slider = self.heard_slider = 1.0
        self.scalings = [1.0] * 8
        self.speeds = [np.zeros(JOINTS)]  # of the commands, as they would be at full scaling
        self.velocities = [(self.sent[-1] - self.sent[-2]) / self.period]  # to carry on from
        self.least_acceleration = np.full(JOINTS, np.inf)
        self.furthest = self.command
        self.sound_sensor = self.sensor
        self.repeats = 0
        self.must_stop = None  # where the command was, and how far it may still go
        self.suspicion = {"blocked": 0.0, "frozen": 0.0}
        self.frozen_at = None
        self.longest_retreat = 0.0
        self.source = None, 0
        self.messages_at_acceptance = None
        self.note_limits()
        self.judging = True

    def play(self, events=14):
        for _ in range(events):
            self.happen()
            self.run(self.dice.choice([0.01, 0.1, 0.4, 0.9]) * self.dice.uniform(0.7, 1.3))
        self.calm_down_and_land()

    # The world

    def tell(self, action):
        """The node hears of it when it next runs."""
        self.inbox.append(action)

    def later(self, seconds, action):
        self.undoings.append((len(self.sent) + round(seconds / self.period) + 1, action))

    def _spin(self):
        self.loop.on_clocks(self.now, self.now - self.jumped)
        is_first = self.dice.random() < 0.5
        if not is_first:
            super()._spin()
        while self.inbox:
            self.inbox.pop(0)()
        if is_first:
            super()._spin()

    def _cycle(self):
        for due, action in self.undoings:
            if due == len(self.sent):
                action()
        super()._cycle()
        if self.judging:
            self.judge()

    def happen(self):
        events = [self.new_goal] * 5 + [self.stop, self.stop, self.scale, self.scale, self.stall]
        events += [self.stall, self.jump_clock, self.spoil_sensor, self.block, self.change_limits]
        events += [self.reset]
        event = self.dice.choice(events)
        self.story.append((len(self.sent), event.__name__, event()))

    def draw_trajectory(self, form):
        random, settings = self.dice, self.controller.settings
        start = self.pose + (random.uniform(-0.8, 0.8, JOINTS) if "far" in form else 0.0)
        end = random.uniform(self.low, self.high, JOINTS)
        end = start + (end - start).clip(-2, 2)
        share = abs(end - start) / abs(end - start).max()
        speed = min((settings.max_velocity / share).min(), 2.0) * random.choice([0.5, 1, 1, 1.2])
        acceleration = min((settings.max_acceleration / share).min(), 8.0) * random.choice([0.5, 1])
        move = fastest(start, end, speed, acceleration)
        if "smooth" in form:
            move = planned(start, end, 1.5 * move.times[-1])
        if "ends moving" in form:
            move = Trajectory(0.0, *(part[:-1] for part in move[1:4]))
        if "no velocities" in form:
            move = move._replace(velocities=None)
        if "stamped" in form:
            move = move._replace(start=self.now + random.uniform(-0.2, 0.3))
        return move

    def new_goal(self):
        chances = {"far": 0.25, "stamped": 0.25, "smooth": 0.4, "topic": 0.2}
        chances |= {"ends moving": 0.1, "no velocities": 0.1}
        form = [name for name, chance in chances.items() if self.dice.random() < chance]
        self.tell(lambda: self.offer(self.draw_trajectory(form), "topic" in form))
        return form

    def offer(self, move, on_topic=False, tolerances=NO_TOLERANCES):
        seen = move
        if self.wraps:
            seen = move._replace(positions=(move.positions + np.pi) % (2 * np.pi) - np.pi)
            if abs(np.diff([self.pose, *move.positions], axis=0)).max() > 2.0:
                return False  # It would go the other way round.
        if self.loop.refusal(seen, self.now):
            return False
        if on_topic:
            self.loop.on_reference(self.now, seen)
        else:
            self.goal = self.loop.submit(self.now, seen, tolerances)
        self.note_accepted(move)
        return True

    def stop(self):
        def act():
            if self.goal and not self.result and self.dice.random() < 0.5:
                self.cancel()
            else:
                self.loop.on_reference(
                    self.now, Trajectory(0.0, np.empty(0), np.empty((0, JOINTS)))
                )
            self.demand_stop("a stop")

        self.tell(act)

    def scale(self, share=None):
        share = self.dice.choice([0.0, 0.3, 0.7, 0.99, 1.0, 1.0]) if share is None else share
        self.slider = share
        self.jtc.scaling = share
        self.tell(lambda: self.hear_slider(share))
        return share

    def hear_slider(self, share):
        self.heard_slider = share
        self.loop.on_speed_scaling(self.now, share)

    def stall(self):
        seconds = self.dice.choice([0.02, 0.1, 0.2, 0.5, 2.2], p=[0.2, 0.25, 0.25, 0.25, 0.05])
        seconds *= self.dice.uniform(1, 1.3)
        if self.plans and self.dice.random() < 0.3:
            self.next_plan_is_held_up = seconds
            return seconds, "as a plan goes out"
        self.stalled_until = max(self.stalled_until, self.now + seconds)
        return seconds

    def hold_up(self, seconds):
        """A stop or a goal that the node has heard of, and not sent, is due once it runs again."""
        demanded, self.must_stop = self.must_stop, None
        super().hold_up(seconds)
        if demanded:
            self.demand_stop(demanded[0])
        if self.messages == self.messages_at_acceptance:
            places = np.vstack([self.accepted[-1].box, *self.accepted[-1].lines, *self.around()])
            self.accepted[-1] = self.accepted[-1]._replace(box=box_around(places))

    def jump_clock(self):
        seconds = self.dice.choice([-20, -0.3, -0.03, 0.03, 0.3, 20])
        self.jump(seconds)
        return seconds

    def spoil_sensor(self):
        """A forward controller has no feedback of its own, so there the other arm's readings come
        among ours. In place of ours, nothing could tell them from an arm that has been moved.
        """
        kind = self.dice.choice(["nan", "frozen", "silent", "foreign", "among ours"])
        offset = self.dice.choice([-1, 1], JOINTS) * self.dice.uniform(0.5, 1.0, JOINTS)
        last = self.to_node[-1][2].feedback if self.to_node else self.pose.copy()
        sensors = {
            "nan": lambda reading: [np.full(JOINTS, np.nan)],
            "frozen": lambda reading: [last.copy()],
            "silent": lambda reading: [],
            "among ours": lambda reading: [reading + offset, reading][:: self.dice.choice([-1, 1])],
        }
        sensors["foreign"] = sensors["among ours"]
        if self.plans:
            sensors["foreign"] = lambda reading: [reading + offset]
        self.sensor = sensor = sensors[kind]
        self.frozen_at = self.pose if kind == "frozen" and self.plans else None

        def mend():
            if self.sensor is sensor:
                self.mend_sensor()

        self.later(self.dice.choice([0.0, 0.1, 0.5, 1.5]), mend)
        return kind

    def mend_sensor(self):
        self.sensor, self.frozen_at = self.sound_sensor, None

    def block(self):
        self.blocked = True
        self.later(self.dice.uniform(0.2, 1.5), lambda: setattr(self, "blocked", False))

    def change_limits(self):
        limits = draw_limits(self.dice)
        name = self.dice.choice(list(limits))
        self.tell(lambda: self.controller.update_parameters({name: limits[name]}))
        return name, limits[name]

    def reset(self):
        self.tell(lambda: self.loop.supervisor.reset(forget_model=False))

    def calm_down_and_land(self):
        """When all is well again, a goal succeeds, and the command ends within the bound of it."""
        self.mend_sensor()
        self.blocked = False
        self.next_plan_is_held_up = 0.0
        self.scale(self.dice.choice([0.6, 0.99, 1.0]))
        self.stop()
        self.run(max(self.stalled_until - self.now, 0.0) + 1.5)
        self.controller.update_parameters({"trip_min": -np.inf, "input_max": 9.0})
        self.loop.supervisor.reset(forget_model=False)
        self.run(0.1)
        end = np.minimum(
            self.pose + self.dice.uniform(-0.3, 0.3, JOINTS), self.limits().highest - 0.1
        )
        end = np.maximum(end, self.pose - 1.9)
        move = fastest(self.pose, end, 0.8, 2.4)
        assert self.offer(move, tolerances=Tolerances(goal=-1.0)), self.loop.refusal(move, self.now)
        assert self.finish_goal(15).code is Code.SUCCESSFUL, self.result
        self.run(0.3)
        bound = self.controller.settings.correction_bound[0]
        assert abs(self.command - end).max() <= bound + 1e-6, self.command - end

    # The judge

    def limits(self):
        """As they are set, or as the latest trajectory passes them by itself."""
        settings = self.controller.settings
        speed, acceleration = np.array(settings.max_velocity), np.array(settings.max_acceleration)
        for latest in self.accepted[-1:]:
            speed = np.maximum(speed, latest.speed)
            acceleration = np.maximum(acceleration, latest.acceleration)
            acceleration = acceleration + (np.inf if latest.corners else 0.0)
        parts = settings.input_max, speed, acceleration, settings.input_max_move
        return Limits(*map(np.array, (*parts, settings.correction_bound)))

    def note_limits(self):
        """Keep the loosest of the limits that have been in force within `GRACE_S`."""
        source, count = (self.controller.settings, len(self.accepted)), len(self.history)
        if source[0] is not self.source[0] or source[1] != self.source[1]:
            self.source, count = source, -1
            self.history.append([self.running_time, self.limits()])
        self.history[-1][0] = self.running_time
        self.history = [each for each in self.history if each[0] > self.running_time - GRACE_S]
        if len(self.history) != count:
            self.loosest = Limits(*np.max([limits for _, limits in self.history], axis=0))
            least = np.minimum(self.least_acceleration, self.controller.settings.max_acceleration)
            self.least_acceleration = least

    def stopping_distance(self):
        """From the top speed of the recent motion, as the limits or the manual have it."""
        recent = self.accepted[-3:]
        speed = max([each.speed.max() for each in recent] + [np.abs(self.speeds[-30:]).max()])
        given = min(self.controller.settings.max_acceleration + tuple(self.least_acceleration))
        seconds = speed / (0.8 * given) if given < np.inf else 0.3
        return speed * (seconds / 2 + REACTION_S)

    def reach(self):
        """How far the present motion may carry the command, if a new one takes over."""
        is_moving = np.any(self.speeds[-30:])
        return self.stopping_distance() + 2 * self.loosest.bound.max() if is_moving else 0.0

    def around(self):
        return [self.command - self.reach(), self.command + self.reach(), self.pose]

    def note_accepted(self, move):
        velocities = np.diff(move.positions, axis=0) / np.diff(move.times)[:, None]
        speed, acceleration = abs(velocities).max(axis=0), np.zeros(JOINTS)
        if move.velocities is not None:
            curve = CubicHermiteSpline(*move[1:4])
            times = np.linspace(move.times[:-1], move.times[1:] - 1e-9, 40).ravel()
            speed, acceleration = (abs(curve(times, k)).max(axis=0) for k in (1, 2))
        lines, box = [move.positions[[0, -1]]], np.array([*move.positions, *self.around()])
        if move.start > self.now and self.accepted:  # The old motion runs on until the stamp.
            box = np.vstack([box, self.accepted[-1].box, *self.accepted[-1].lines])
        is_plain = not move.start and move.velocities is not None
        if is_plain and not self.reach() and abs(move.positions[0] - self.command).max() < 0.03:
            box = np.array([move.positions[0], self.command])
        box = box_around(box)
        self.accepted.append(Accepted(speed, acceleration, lines, box, move.velocities is None))
        self.must_stop = None
        self.longest_retreat = 0.0
        self.messages_at_acceptance = self.messages

    def demand_stop(self, why):
        if self.must_stop is None:
            self.must_stop = why, self.command, self.stopping_distance(), self.loosest.bound.max()

    def check(self, holds, what, values):
        assert holds, f"cycle {len(self.sent)}: {what} {values}; {self.story[-6:]}"

    def judge(self):
        is_awake = self.now > self.stalled_until
        self.running_time += self.period * self.slider * is_awake
        self.note_limits()
        limits = self.loosest

        self.check(np.isfinite(self.command).all(), "the command is", self.command)
        self.judge_rates(limits)
        self.judge_place(limits)
        self.judge_stops(is_awake)

    def judge_rates(self, limits):
        """A trajectory controller that scales its speed slows everything, and at once.

        A plan that is sent before the node has heard of that makes up the cycles that were lost.
        """
        if self.plans:
            self.scalings = [*self.scalings[-6:], self.slider, self.heard_slider]
        scaling = max(*self.scalings, 1e-9)
        change = max(self.scalings) - min(self.scalings)
        share = scaling + UNHEARD_CYCLES * change
        move = self.sent[-1] - self.sent[-2]
        velocity = move / self.period
        speed = np.minimum(limits.speed, 6.0)  # With no limit, still no step.
        self.check((abs(move) <= share * limits.move + 1e-5).all(), "a move of", move)
        self.check((abs(velocity) <= ROUNDING * share * speed + 1e-3).all(), "speed", velocity)

        earlier = self.velocities
        self.velocities = [velocity] if self.plans else [velocity, np.zeros(JOINTS)]
        if not self.plans and not move.any():  # A fault holds it, and so does a silent node.
            self.repeats += 1
            self.velocities += earlier if self.repeats <= LONGEST_REPEAT else []
        else:
            self.repeats = 0
            allowed = ROUNDING * scaling**2 * limits.acceleration * self.period
            allowed = allowed + (UNHEARD_CYCLES + 1) * change * speed + 1e-3
            is_smooth = any((abs(velocity - each) <= allowed).all() for each in earlier)
            self.check(is_smooth, "acceleration", (velocity - earlier[0]) / self.period)
        if not change:
            self.speeds.append(velocity / max(scaling, 0.3))

    def judge_place(self, limits):
        """Outside a range or a bound that was narrowed, the arm may stay or come back."""
        command = self.command
        is_further = command > np.maximum(limits.highest, self.furthest) + 1e-6
        self.check(not is_further.any(), "out of range:", command)
        self.furthest = np.maximum(command, np.minimum(self.furthest, command + 2 * limits.bound))
        if self.accepted and (command != self.sent[-2]).any():
            margin = limits.bound + 0.035
            is_near = any(is_on(each, command, margin) for each in self.accepted[-4:])
            self.check(is_near, "off the path:", command)

    def judge_stops(self, is_awake):
        settings, sees = self.controller.settings, is_awake and self.sensor is self.sound_sensor
        if sees and (self.pose < np.array(settings.trip_min) - 0.01).any() and not self.wraps:
            self.demand_stop("trip_min")
        gap = abs(self.command - self.pose).max()
        if self.blocked:  # The command may return to an arm that has not kept up.
            self.longest_retreat = max(self.longest_retreat, gap)
        is_growing = gap > abs(self.sent[-2] - self.pose).max()
        is_past = settings.trip_error and gap > settings.trip_error[0] + 0.35
        self.suspect("blocked", sees and self.blocked and is_past and is_growing, 0.25)
        has_left = self.frozen_at is not None and abs(self.pose - self.frozen_at).max() > 0.2
        self.suspect("frozen", is_awake and has_left, 0.15)

        if self.must_stop:
            why, origin, distance, bound = self.must_stop
            distance += self.longest_retreat + 2 * max(settings.correction_bound[0], bound)
            travel = abs(self.command - origin).max()
            self.check(travel <= distance, "too far after", (why, travel, distance))

    def suspect(self, what, is_so, patience):
        self.suspicion[what] = self.suspicion[what] + self.period if is_so else 0.0
        if self.suspicion[what] > patience:
            self.demand_stop(what)


def box_around(places):
    return np.array([places.min(axis=0), places.max(axis=0)])


def is_on(accepted, command, margin):
    """Whether each joint is within the margin of one place on a line, or of the box."""
    if ((command >= accepted.box[0] - margin) & (command <= accepted.box[1] + margin)).all():
        return True
    for start, end in accepted.lines:
        way = np.where(end == start, 1e-12, end - start)
        shares = np.sort([(command - margin - start) / way, (command + margin - start) / way], 0)
        if max(shares[0].max(), 0.0) <= min(shares[1].min(), 1.0):
            return True
    return False
