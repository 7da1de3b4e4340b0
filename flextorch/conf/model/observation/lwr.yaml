defaults:
  - /model/lwr@_here_
