"""The loads that fill a store. Each joins its learner to its planner asset, and turns power into commands."""
