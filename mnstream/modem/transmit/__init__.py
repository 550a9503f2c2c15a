"""From codewords to bursts of symbols."""
