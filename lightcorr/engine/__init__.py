"""From a recipe to a finished output folder."""
