# Algorithm 1 on the paper's plant. The 200 warm-up samples are the paper's offline data.
/**:
  ros__parameters:
    preset: paper
    rate_hz: 100.0
