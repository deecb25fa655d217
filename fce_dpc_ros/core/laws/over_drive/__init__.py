"""The law over a drive: the reference is passed on, and a bounded correction is added to it.

A *drive* is a loop that already works, and takes positions or speeds. Each channel is called a
*joint*, whatever it moves. With r the reference, the command is

    u = b(r) + c,    |c| ≤ max_correction,

where the *baseline* b is what the drive would get without this law. The *correction* c is planned
on a model of the drive, which is learnt from the robot's own motion. There is no test signal.

    What kind of drive is each joint?    `drives`
    What is the model?                   `model`, and its `terms` and `prior`
    How do torques enter it?             `torques`, and `rigid_body` with a robot description
    How is it learnt?                    `estimator`, from the `readings`
    What is the output meant to do?      `reference`, `path` and `delay`
    What is minimised, and within what?  `cost` and `constraints`, solved by the `planner`
    When does learning stop?             the table in `modes`
    What if a joint is blocked?          the same table; `blocking` finds it, the `supervisor` acts
    What is different on a stream?       `smoothing`
    What happens in one step?            `law.DriveLaw.step`
    How is another model taken over?     `learner` and `conversion`

There are two time bases. A *measurement* comes at `rate_hz`, and gets one command. A *sample* of
the model is the mean of `stride` measurements, so that the model runs at 63 Hz at most. A *move* is
the change of a signal from one measurement or sample to the next.

Inside the model and the planner, commands are divided by the baseline's gain, and so count in the
outputs' units. A joint's *bound* is its `max_correction` in those units. Thresholds that are sizes
are given as multiples of the bound, so that they hold in any units.
"""
