"""Coding: from messages to symbols and back."""
