"""The engine on stored data: readers, replay, report and simulator."""
