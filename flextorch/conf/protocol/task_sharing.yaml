# The protocol of experiment=liu2010: single-task against multitask detectors.
name: task_sharing
_target_: flextorch.protocols.task_sharing.TaskSharing
