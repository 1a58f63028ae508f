"""The one-hot integer program, and its solution on HiGHS."""
