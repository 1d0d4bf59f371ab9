"""Whether there is a transition at all, with no scaling form assumed."""
