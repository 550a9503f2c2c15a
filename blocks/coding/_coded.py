"""What the blocks that work on a code have in common."""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, SkipValidation

from mnstream.codes.catalog import DEFAULT_CODE, load_code
from mnstream.codes.code import Code
from mnstream.coding.schemes import scheme_of
from mnstream.coding.warm_up import binary_matcher
from mnstream.coding.whitening import whitened
from mnstream.errors import InputError, check_count
from mnstream.runtime.block import Batch, Block, CodeMark
from mnstream.runtime.traits import Traits
from mnstream.support.files import PathLike
from mnstream.support.lists import parse_list
from mnstream.support.warm_up import Step

Rates = Annotated[
    float | list[float], BeforeValidator(lambda given: parse_list(given) if isinstance(given, str) else given)
]
DEFAULT_RATE = 0.3
_SAMPLES_PER_BATCH = 1_500_000
_MAX_SAMPLES_PER_BATCH = 4_000_000


@dataclass
class CodedBlock(Block):
    """A block that works on one code.

    code: A shipped code's name, or a file.
    plain: Take the code for an ordinary LDPC code, which has one rate.
    """

    code: SkipValidation[str | Code] = DEFAULT_CODE
    plain: bool = field(default=False, kw_only=True)

    zero_copy = True

    def __post_init__(self) -> None:
        self.inner = load_code(self.code, plain=self.plain)
        self.scheme = scheme_of(self.inner)

    def files_read(self) -> list[PathLike | None]:
        """The code's file."""
        return [None if isinstance(self.code, Code) else self.code]

    def use_coset(self, coset: bool | None) -> None:
        """Override the code's own choice."""
        if coset not in (None, self.inner.coset):
            if self.inner.profile and self.inner.profile.shapings:
                raise InputError(f"the matcher of {self.inner.name} allows for the code's own coset; leave coset out")
            self.inner = replace(self.inner, coset=bool(coset))

    def use_stream(self, window: int | None = None, chain: int | None = None) -> None:
        """Override a coupled code's own. Its frames depend on one another, which rules out several workers."""
        self.inner = self.inner.with_stream(window, chain)
        if self.inner.chains.window > 1:
            vars(self)["keeps_state"] = True

    def source_mark(self) -> CodeMark | None:
        """For a port whose frames this block tags with their rate."""
        if self.inner.is_plain:
            return None
        return CodeMark(self.inner.name, "k;" if self.inner.profile else f"weight of {self.inner.h};", n=self.inner.n)

    def check_papers_scheme(self) -> None:
        """Refuse a code whose inputs are not all matched to one weight."""
        if self.scheme.tag != "weight" or self.inner.coset:
            raise InputError(f"this block models the paper's scheme, which {self.inner.name} lacks; use mn-1200")

    def batch_frames(self, asked: int | None) -> int:
        """By default enough to make the cost of a message small, and few enough to keep the queues small."""
        if asked is None:
            return max(1, min(_SAMPLES_PER_BATCH // self.inner.n, 4096))
        return check_count("batch", asked, 1, max(1, min(_MAX_SAMPLES_PER_BATCH // self.inner.n, 1 << 16)))

    def settings_at(self, rate: float | list[float]) -> np.ndarray:
        """The weight or k for each rate of a source. For an ordinary code, the default rate stands for its own."""
        rates = np.ravel(np.array(rate, object)).tolist()
        if not rates:
            raise InputError("the list of rates is empty; give at least one")
        if self.inner.is_plain and rates == [DEFAULT_RATE]:
            return np.array([self.inner.h])
        return np.array([self.scheme.for_rate(each) for each in rates])


@dataclass
class TaggedBlock(CodedBlock):
    """Takes each frame's setting from its tag `weight` or, on a code with rate profiles, `k`.

    rate: For frames that come without that tag.
    """

    rate: float | None = None

    live = ("rate",)

    def __post_init__(self) -> None:
        super().__post_init__()
        # The message length that `rate` implies, which cuts a bare stream into frames.
        setting = self._untagged_setting()
        self.k = None if setting is None else self.scheme.k(setting)

    @property
    def needs_setting(self) -> bool:
        """Whether a frame can only be worked on with its setting."""
        return not self.inner.is_plain

    def word_mark(self) -> CodeMark:
        """For a port whose words follow this code's scheme and rate profile."""
        tagged = self.source_mark()
        return CodeMark(
            self.inner.name, tagged and f"{tagged.scheme} {self.inner.profile and self.inner.profile.groups}"
        )

    def mark(self, of_codewords: bool = False) -> CodeMark:
        """For a port whose frames are in this code's scheme, unless `rate` stands in for their tags."""
        scheme = self.word_mark().scheme if self.needs_setting and self.rate is None else None
        return CodeMark(self.inner.name, scheme, self.inner.fingerprint if of_codewords else None)

    def _untagged_setting(self) -> int | None:
        if self.rate is None:
            return self.inner.h if self.inner.is_plain else None
        return self.scheme.for_rate(self.rate)

    def settings_of(self, batch: Batch) -> np.ndarray:
        """Each frame's weight or k."""
        setting = batch.tags[self.scheme.tag] if self.scheme.tag in batch.tags else self._untagged_setting()
        if setting is None:
            raise InputError(f"frames arrive without a {self.scheme.tag} tag; set this block's rate")
        return self.scheme.checked(
            self.scheme.with_modulation(setting, batch.tags["modulation"]) if "modulation" in batch.tags else setting,
            len(batch),
        )


@dataclass
class MatchingBlock(TaggedBlock):
    """One of the two blocks between messages and words.

    whiten: Add a fixed sequence to each message, as to those with the tag `whitened`. A CCDM needs random data.
    """

    whiten: bool = field(default=False, kw_only=True)

    traits = Traits(passes_frames=True)

    def expect_kernels(self, of_shaping: Step) -> None:
        """Name the warm-up step of this code's matcher: the given one for shaped QAM, or the binary CCDM's."""
        profile = self.inner.profile
        if profile and profile.shapings:
            self.traits = self.traits._replace(warm_up_steps=(of_shaping,))
        elif self.scheme.has_matcher:
            self.traits = self.traits._replace(warm_up_steps=(binary_matcher,))

    def whitened(self, batch: Batch, messages: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """The messages, with the sequence added to those that call for it."""
        chosen = batch.tags.get("whitened", np.zeros(len(batch), bool)).astype(bool) | self.whiten
        return whitened(messages, np.where(chosen, self.scheme.lengths(settings), 0)) if chosen.any() else messages


def ok_flags(batch: Batch) -> np.ndarray:
    return np.asarray(batch.tags["ok"] != 0) if "ok" in batch.tags else np.ones(len(batch), bool)
