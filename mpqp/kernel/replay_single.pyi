from mpqp.kernel.replay_double import replay as replay
