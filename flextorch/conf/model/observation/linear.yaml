defaults:
  - /model/linear@_here_
