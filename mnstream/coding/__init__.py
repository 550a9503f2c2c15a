"""Matcher, encoder, decoder, modem and channel: arrays in, arrays out."""
