"""Slepian-Wolf coding: compress x to its syndrome, for a receiver that has a noisy copy y of it."""

import numpy as np

import mnstream

rng = np.random.default_rng(1)
crossover = 0.06
codec = mnstream.Codec("wifi-1944-972")
H = codec.code.parity_check
x = rng.integers(0, 2, (200, H.shape[1]), np.uint8)
y = x ^ (rng.random(x.shape) < crossover)
trust = np.log((1 - crossover) / crossover)

# The sender transmits only the syndrome, which is half as long as x.
syndrome = (H @ x.T % 2).T
out = mnstream.Decoder(H).decode(trust * (1 - 2.0 * y), syndrome=syndrome, soft=True)
print(f"{(out.bits == x).all(axis=1).sum()} of 200 words from {H.shape[0]} bits each")
print(f"the checks alone have {np.mean((out.extrinsic < 0) == x):.1%} of the bits right")

# Or it sends only the parity of a systematic code, and y is a prior on the message.
message = x[:, : codec.k]
llr = 10 * (1 - 2.0 * codec.encode(message))
llr[:, np.isin(codec.sent_columns, codec.code.input_columns)] = 0
out = codec.decode(llr, prior=trust * (1 - 2.0 * y[:, : codec.k]))
print(f"{(out.bits == message).all(axis=1).sum()} of 200 messages from their parity")
