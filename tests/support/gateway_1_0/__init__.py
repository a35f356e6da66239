"""The gateway of release 1.0.0, which is in the field. Only its imports were changed: never edit it."""
