"""MQTT at QoS 1: a connection that heals itself and never delivers a message late."""

from connectors.mqtt.connection import Connection
from connectors.mqtt.session import Answer, Message

__all__ = ["Answer", "Connection", "Message"]
