"""The log of format version 2's repair, which its exported files hold too."""

import numpy as np

from flextorch.cleaning.faults import BROKEN, Fault, FaultLog
from flextorch.released.watching import NEVER


class Version2FaultLog(FaultLog):
    """Reads the three rows of a `watching.FaultLog`."""

    @property
    def size(self) -> int:
        return 3 * (len(self.names) + 1)

    def read(self, log: np.ndarray) -> list[str]:
        rows, new = log.reshape(-1, 3, len(self.names) + 1)[-1], []
        for i in np.flatnonzero(rows[0] < NEVER).tolist():
            if i not in self._told:
                self._told.add(i)
                name, (first, last, flatness) = [*self.names, None][i], rows[:, i].tolist()
                cause = "flat or railed" if flatness > 0 else "noisy"
                cause = BROKEN if name is None else "marked bad" if name in self.marked else cause
                new.append(Fault(name, cause, first * self.period, last * self.period))
        self.faults += new
        return self._messages(new)
