"""A session: cues on a screen, a recorded block, a refit, and the next block with feedback."""
