"""A clock on which readings and work take fixed times."""

from botorch_ilp.clock import Clock, Work


class CountingClock(Clock):
    """`prices` has the seconds for each call of a kind of work, and for each of its points."""

    def __init__(self):
        self.seconds = 0.0
        self.seconds_per_reading = 5e-4
        self.prices = {
            Work.POSTERIOR: (1e-4, 2e-6),
            Work.FUNCTION: (1e-3, 1e-5),
            Work.FUNCTION_GRADIENT: (2e-3, 2e-5),
            Work.PROJECTION: (0.0, 0.0),
        }
        self.points = dict.fromkeys(Work, 0)

    def now(self):
        self.spend(self.seconds_per_reading)
        return self.seconds

    def note_work(self, work, num_points):
        per_call, per_point = self.prices[work]
        self.points[work] += num_points
        self.spend(per_call + per_point * num_points)

    def spend(self, seconds):
        self.seconds += seconds
