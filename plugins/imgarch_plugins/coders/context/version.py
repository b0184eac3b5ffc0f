"""The version of the streams that are written. Versions share their code, and differ in tables."""

VERSION = 2
