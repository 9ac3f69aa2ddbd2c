"""The operator and the agents as programs of their own, which talk over MQTT."""
