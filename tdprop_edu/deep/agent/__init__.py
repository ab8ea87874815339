"""The agent: Expected SARSA, its optimizers and its networks. Read `sarsa` first."""
