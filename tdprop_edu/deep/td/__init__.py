"""Rollouts, transitions, the policy and the returns: pure functions of tensors."""
