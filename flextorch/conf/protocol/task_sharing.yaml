name: task_sharing
_target_: flextorch.protocols.task_sharing.TaskSharing
