"""The exports of inertial sensors, and their clocks."""
