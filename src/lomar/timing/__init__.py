"""Times and durations, as tables, matchers, the server and the export all read them.

A time is an instant, whatever its offset: instants order arrivals and tell when a place is free again. The local clock
only names the day and the time of day. A duration has a unit, which its type or its text gives, or else a setting.
"""
